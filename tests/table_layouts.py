"""Writers of a record in each layout of table and each archive's form. Each gives the settings that read it.

Where an archive has flags, a gap in the record is written as a large value that failed.
"""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
from weather import listed, whole, write

LAYOUTS = {}
FAILED = "771"


def layout(ids=None):
    def register(writer):
        LAYOUTS[writer.__name__] = writer, {"ids": ids}
        return writer

    return register


def entries(record):
    return [(site, date, value) for site in record.ids for date, value in record.rain[site].items()]


def wide_rows(record, label=lambda date: [f"{date:%F}"]):
    return [
        [*label(date), *map(whole, row)] for date, row in zip(record.rain.index, record.rain.to_numpy(), strict=True)
    ]


def months(series, pad):
    for month, own in series.groupby(series.index.to_period("M")):
        yield month, [*own, *[pad] * (31 - len(own))]


@layout()
def wide(folder, record):
    return {"values": write(folder / "v.csv", [["date", *record.ids], *wide_rows(record)]), **listed(folder, record)}


@layout()
def wide_with_rows_of_coordinates(folder, record):
    top = [["ID", *record.ids], ["LON", *record.places.lon], ["LAT", *record.places.lat]]
    return {"values": write(folder / "v.csv", top + wide_rows(record, lambda date: [f"{date:%Y%m%d}"]))}


@layout()
def wide_in_german_with_row_numbers(folder, record):
    rows = [[n, *own] for n, own in enumerate(wide_rows(record, lambda date: [date.day, date.month, date.year]), 1)]
    return {
        "values": write(folder / "v.csv", [["Nr", "Tag", "Monat", "Jahr", *record.ids], *rows], ";"),
        **listed(folder, record),
    }


@layout()
def wide_by_day_of_year(folder, record):
    rows = wide_rows(record, lambda date: [date.year, date.day_of_year])
    return {"values": write(folder / "v.csv", [["YEAR", "DOY", *record.ids], *rows]), **listed(folder, record)}


@layout()
def wide_under_a_long_legend(folder, record):
    legend = "".join(f"Note {n}: station {n} was moved, rebuilt, or closed in {1900 + n}\n" for n in range(300))
    rows = [["Tarih", *record.ids], ["", *["-"] * len(record.ids)], *wide_rows(record)]
    return {"values": write(folder / "v.txt", rows, "\t", legend), **listed(folder, record)}


@layout()
def wide_in_fixed_widths_with_blanks(folder, record):
    lines = ["".join(f"{cell:>11}" for cell in row) for row in [["date", *record.ids], *wide_rows(record)]]
    (folder / "v.txt").write_text("\n".join(lines))
    return {"values": str(folder / "v.txt"), **listed(folder, record)}


@layout()
def pivot_of_two_variables(folder, record):
    table = record.long().assign(wind=3.5).pivot(index="date", columns="site", values=["wind", "rain"])
    table.to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), "variable": "rain", **listed(folder, record)}


@layout()
def pivot_with_sites_on_top(folder, record):
    table = record.long().pivot(index="date", columns="site", values=["rain"]).swaplevel(axis=1)
    table.rename_axis(columns=[None, None]).to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), **listed(folder, record)}


@layout()
def long_and_shuffled(folder, record):
    record.long().sample(frac=1, random_state=0).to_csv(folder / "v.csv", index_label="OBJECTID")
    return {"values": str(folder / "v.csv"), "variable": "rain"}


@layout()
def long_with_an_id_for_each_row(folder, record):
    table = record.long().sort_values("date").rename(columns={"site": "Gauge Number"})
    table.assign(id=[f"r{n}" for n in range(len(table))]).to_csv(folder / "v.csv", index=False)
    return {"values": str(folder / "v.csv")}


@layout()
def long_with_unknown_headers(folder, record):
    rows = [[site, f"{date:%d.%m.%Y}", whole(value)] for site, date, value in entries(record)]
    return {"values": write(folder / "v.csv", [["Asema", "Pvm", "Sade"], *rows]), **listed(folder, record)}


@layout()
def long_with_no_header(folder, record):
    rows = [[site, f"{date:%F}", whole(value)] for site, date, value in entries(record)]
    return {"values": write(folder / "v.csv", rows), **listed(folder, record)}


@layout()
def long_read_at_any_minute(folder, record):
    rows = [
        [site, f"{date:%F} 0{6 + n % 3}:{n % 60:02d}", whole(value)]
        for n, (site, date, value) in enumerate(entries(record))
    ]
    return {"values": write(folder / "v.csv", [["site", "time", "rain"], *rows]), **listed(folder, record)}


@layout()
def long_with_words_for_flags(folder, record):
    rows = [
        [site, f"{date:%F}", whole(value, FAILED), "Suspect" if np.isnan(value) else "Good"]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "v.csv", [["site", "date", "rain", "quality"], *rows]), **listed(folder, record)}


@layout()
def erddap(folder, record):
    rows = [
        [f"{date:%F}T12:00:00Z", *record.places.loc[site, ["lat", "lon"]], whole(value, "NaN")]
        for site, date, value in entries(record)
    ]
    top = [["time", "latitude", "longitude", "precip"], ["UTC", "degrees_north", "degrees_east", "0.1 mm"]]
    return {"values": write(folder / "v.csv", top + rows)}


@layout()
def sites_in_rows(folder, record):
    rows = [[site, *record.places.loc[site], *map(whole, record.rain[site])] for site in record.ids]
    return {
        "values": write(folder / "v.csv", [["gauge", "lon", "lat", *record.rain.index.strftime("X%Y.%m.%d")], *rows])
    }


@layout()
def places_in_rows_with_two_variables(folder, record):
    names = [f"{date:%Y%m%d}_{name}" for name in ("tmax", "rain") for date in record.rain.index]
    rows = [[*record.places.loc[site], *[20] * len(record.rain), *map(whole, record.rain[site])] for site in record.ids]
    return {"values": write(folder / "v.csv", [["longitude", "latitude", *names], *rows]), "variable": "rain"}


@layout()
def a_row_a_month(folder, record):
    rows = [
        [site, month.year, month.month, *(whole(own, "-99.9") for own in days), 5]
        for site in record.ids
        for month, days in months(record.rain[site], np.nan)
    ]
    return {
        "values": write(folder / "v.csv", [["STN", "YEAR", "MONTH", *range(1, 32), "Total"], *rows]),
        **listed(folder, record),
    }


@layout()
def a_short_row_a_month_in_each_station_s_file(folder, record):
    for site in record.ids:
        rows = [
            [f"01/{month.month:02d}/{month.year}", *(whole(own) for own in days if own != -1)]
            for month, days in months(record.rain[site], -1)
        ]
        write(folder / f"chuvas_C_{site}.csv", [["Data", *(f"Chuva{n:02d}" for n in range(1, 32))], *rows], ";")
    return {"values": str(folder / "chuvas_*"), **listed(folder, record)}


@layout()
def a_column_a_month(folder, record):
    table = record.long().assign(
        year=lambda it: it.date.dt.year, day=lambda it: it.date.dt.day, month=lambda it: it.date.dt.month
    )
    table = table.pivot(index=["site", "year", "day"], columns="month", values="rain").reindex(columns=range(1, 13))
    table.set_axis(pd.date_range("2001", periods=12, freq="MS").strftime("%b"), axis=1).to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), **listed(folder, record)}


@layout("{}")
def a_file_a_station_among_other_numbers(folder, record):
    for site in record.ids:
        rows = [[f"{date:%F}", whole(value)] for date, value in record.rain[site].items()]
        write(folder / f"daily_{record.ids[0]}_st{site.zfill(5)}_v2.csv", [["date", "rain (mm)"], *rows])
    return {"values": str(folder / "daily_*"), **listed(folder, record)}


@layout()
def a_folder_a_station_with_no_header(folder, record):
    for site in record.ids:
        write(
            folder / site / "rain.txt",
            [[*date.timetuple()[:3], whole(value, "NA")] for date, value in record.rain[site].items()],
            " ",
        )
    return {"values": str(folder / "*" / "rain.txt"), **listed(folder, record)}


@layout()
def a_file_a_station_with_its_id_above(folder, record):
    for number, site in enumerate(record.ids):
        rows = [
            ["Station", site],
            ["Height", 12],
            ["Date", "Flow"],
            *([f"{date:%F}", whole(value)] for date, value in record.rain[site].items()),
        ]
        write(folder / "exports" / f"export ({number}).csv", rows)
    return {"values": str(folder / "exports"), **listed(folder, record)}


@layout()
def daymet(folder, record):
    for site, (lon, lat) in record.places.iterrows():
        rows = [[date.year, date.day_of_year, 40000, whole(value)] for date, value in record.rain[site].items()]
        above = (
            f"Latitude: {lat}  Longitude: {lon}\nX,Y on Lambert Conformal Conic: 1.5 -2.5\nElevation: 245 meters\n\n"
        )
        write(folder / f"{site}.csv", [["year", "yday", "dayl (s)", "prcp (mm/day)"], *rows], above=above)
    return {"values": str(folder / "*.csv"), "variable": "prcp"}


def ghcn_stations(folder, record):
    lines = [
        f"{site} {lat:8.4f} {lon:9.4f}  120.0    LITTLE CREEK 2 NE{'':13} GSN"
        for site, (lon, lat) in record.places.iterrows()
    ]
    (folder / "ghcnd-stations.txt").write_text(
        "\n".join([*lines, "ZI000067991 -22.2170   30.0000 -999.9    ELSEWHERE"])
    )
    return {"sites": str(folder / "ghcnd-stations.txt"), "variable": "PRCP"}


@layout("USC00050{}")
def ghcn_months_in_a_tar(folder, record):
    with tarfile.open(folder / "ghcnd.tar.gz", "w:gz") as tape:
        for site in [*record.ids, "ZI000067991"]:
            lines = []
            for month, days in months(record.rain.get(site, record.rain.iloc[:, 0]), -9999):
                lines.append(f"{site}{month.year}{month.month:02d}TMAX" + "  -55  7" * 31)
                cells = (f"{FAILED:>5} X7" if np.isnan(own) else f"{own:5.0f}   " for own in days)
                lines += [f"{site}{month.year}{month.month:02d}PRCP" + "".join(cells).rstrip()] * (site in record.ids)
            (folder / "one").write_text("\n".join(lines))
            tape.add(folder / "one", f"ghcnd_all/{site}.dly")
    return {"values": str(folder / "ghcnd.tar.gz"), **ghcn_stations(folder, record)}


def ghcn_days(record):
    for site, date, value in sorted(entries(record), key=lambda own: own[1]):
        yield site, f"{date:%Y%m%d}", "SNOW", 0, "", "", "7", ""
        yield (
            site,
            f"{date:%Y%m%d}",
            "PRCP",
            whole(value, FAILED),
            "T" * (value == 0),
            "O" * bool(np.isnan(value)),
            "7",
            "0700",
        )


@layout("ASN00009{}")
def ghcn_by_year(folder, record):
    return {"values": write(folder / "year.csv", ghcn_days(record)), **ghcn_stations(folder, record)}


@layout("ASN00009{}")
def ghcn_by_year_with_a_header(folder, record):
    header = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
    return {"values": write(folder / "year.csv", [header, *ghcn_days(record)]), **ghcn_stations(folder, record)}


@layout("USW00023{}")
def noaa_export(folder, record):
    header = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "NAME", "TMAX", "TMAX_ATTRIBUTES", "PRCP", "PRCP_ATTRIBUTES"]
    rows = [
        [
            site,
            f"{date:%F}",
            *record.places.loc[site, ["lat", "lon"]],
            "A, CO US",
            1,
            ",I,7",
            whole(value, FAILED),
            ",K,7" if np.isnan(value) else "B,,7",
        ]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "v.csv", [header, *rows]), "variable": "PRCP"}


def sexagesimal(degrees, width):
    seconds = round(abs(degrees) * 3600)
    return f"{'-' if degrees < 0 else '+'}{seconds // 3600:0{width}d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


@layout("{}")
def ecad_zip(folder, record):
    with zipfile.ZipFile(folder / "ECA_blend_rr.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        lines = [
            f"{site:>5},DE BILT{'':20},NL,{sexagesimal(lat, 2)},{sexagesimal(lon, 3)},   2"
            for site, (lon, lat) in record.places.iterrows()
        ]
        archive.writestr(
            "stations.txt",
            "STATIONS, created on: 1-1-2020\n\nSTAID,STANAME   ,CN,  LAT,  LON,HGHT\n\n" + "\n".join(lines),
        )
        archive.writestr("elements.txt", "ELEID,DESC,UNIT\nRR1,amount,0.1 mm")
        for site in record.ids:
            lines = [
                f"100522,{date:%Y%m%d},{whole(value, FAILED):>5},{int(np.isnan(value)):5d}"
                for date, value in record.rain[site].items()
            ]
            legend = "FILE FORMAT (MISSING VALUE CODE IS -9999):\n\n24-28 RR   : precipitation amount in 0.1 mm\n\n"
            archive.writestr(
                f"RR_STAID{site.zfill(6)}.txt", legend + " SOUID,    DATE,   RR, Q_RR\n" + "\n".join(lines)
            )
    return dict.fromkeys(("values", "sites"), str(folder / "ECA_blend_rr.zip"))


@layout("0644{}0")
def usgs_with_a_header_for_each_station(folder, record):
    text = ""
    for number, site in enumerate(record.ids):
        names = [f"{number}7_00065_00003", f"{number}8_00060_00003"][:: 1 if number % 2 else -1]
        text += "# Data for a site\n#\nagency_cd\tsite_no\tdatetime\t" + "\t".join(f"{own}\t{own}_cd" for own in names)
        text += "\n5s\t15s\t20d\t14n\t10s\t14n\t10s\n"
        for date, value in record.rain[site].items():
            cells = ["4.71\tA", ("ZFl" if value == 0 else whole(value, "Ice")) + "\tA:e"][:: 1 if number % 2 else -1]
            text += f"USGS\t{site}\t{date:%F}\t" + "\t".join(cells) + "\n"
    (folder / "dv").write_text(text)
    header = ["agency_cd", "site_no", "station_nm", "lat_va", "long_va", "dec_lat_va", "dec_long_va", "coord_acy_cd"]
    rows = [
        ["USGS", site, "BIG R NR TOWN, SD", 434509, 1013128, lat, lon, "S"]
        for site, (lon, lat) in record.places.iterrows()
    ]
    sites = write(folder / "inventory", [header, ["5s", "15s", "50s", *["16s"] * 4, "1s"], *rows], "\t", "#\n# Sites\n")
    return {"values": str(folder / "dv"), "sites": sites, "variable": "00060"}


@layout("01013{}")
def camels_flows(folder, record):
    for site in record.ids:
        lines = (
            f"{site} {date:%Y %m %d} {whole(value, '-999'):>5}.00 {'M' if np.isnan(value) else 'A:e'}"
            for date, value in record.rain[site].items()
        )
        (folder / f"{site}_streamflow_qc.txt").write_text("\n".join(lines))
    rows = [[site, lat, lon, 250] for site, (lon, lat) in record.places.iterrows()]
    return {
        "values": str(folder / "*_qc.txt"),
        "sites": write(folder / "topo.txt", [["gauge_id", "gauge_lat", "gauge_lon", "elev_mean"], *rows], ";"),
    }


@layout("{}")
def knmi(folder, record):
    above = "# BRON: KNMI\n#\n# STN      LON(east)   LAT(north)     ALT(m)  NAME\n"
    above += "".join(
        f"# {site}:  {lon:10.3f} {lat:10.3f}   1.90  DE BILT\n" for site, (lon, lat) in record.places.iterrows()
    )
    above += "".join(f"# V{n} = Iets, of iets anders, (in 0.1 m/s);\n" for n in range(120))
    above += "# RH = Etmaalsom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm);\n#\n# STN,YYYYMMDD,   TN,   RH\n#\n"
    rows = [
        [f"  {site}", f"{date:%Y%m%d}", "   -1", f"{whole(value - (value == 0 and date.day % 2)):>5}"]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "KNMI.txt", rows, above=above), "variable": "RH"}


@layout("040{}")
def bom(folder, record):
    header = ["Product code", "Bureau of Meteorology station number", "Year", "Month", "Day"]
    header += ["Maximum temperature (Degree C)", "Days of accumulation of maximum temperature", "Quality"]
    rows = [
        [
            "IDCJAC0010",
            site,
            *date.timetuple()[:3],
            whole(value, FAILED),
            *([1, "N"] if value >= 0 else [3, "Y"] if date.day % 2 else [1, "W"]),
        ]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "v.csv", [header, *rows]), **listed(folder, record)}


@layout("30189{}")
def meteo_france(folder, record):
    rows = [
        [
            site,
            "NIMES",
            *record.places.loc[site, ["lat", "lon"]],
            59,
            f"{date:%Y%m%d}",
            whole(value, FAILED),
            2 if np.isnan(value) else 9,
            4.5,
            2,
        ]
        for site, date, value in entries(record)
    ]
    header = ["NUM_POSTE", "NOM_USUEL", "LAT", "LON", "ALTI", "AAAAMMJJ", "RR", "QRR", "TN", "QTN"]
    return {"values": write(folder / "v.csv", [header, *rows], ";"), "variable": "RR"}


@layout("3031{}")
def canada(folder, record):
    header = ["Longitude (x)", "Latitude (y)", "Climate ID", "Date/Time", "Year", "Month", "Day", "Data Quality"]
    header += ["Total Rain (mm)", "Total Rain Flag", "Total Precip (mm)", "Total Precip Flag"]
    rows = [
        [
            *record.places.loc[site],
            site,
            f"{date:%F}",
            *date.timetuple()[:3],
            "†",
            1,
            "A",
            whole(value, FAILED),
            "E" if value >= 0 else "AC"[date.day % 2],
        ]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "v.csv", [header, *rows]), "variable": "Total Precip"}


@layout()
def compressed_files_that_overlap(folder, record):
    for number, module in enumerate((gzip, bz2, lzma)):
        part = record.rain.iloc[40 * number : 40 * number + 60 if number < 2 else None]
        (folder / f"part{number}").write_bytes(module.compress(part.to_csv(index_label="date").encode()))
    return {"values": str(folder / "part?"), **listed(folder, record)}


@layout()
def parquet_wide_at_local_midnight(folder, record):
    record.rain.tz_localize("Etc/GMT-10").astype("float32").to_parquet(folder / "v.parquet")
    record.places.to_parquet(folder / "sites.parquet")
    return {"values": str(folder / "v.parquet"), "sites": str(folder / "sites.parquet")}


@layout()
def parquet_in_a_folder_by_station(folder, record):
    record.long().to_parquet(folder / "rain", partition_cols=["site"], index=False)
    return {"values": str(folder / "rain")}
