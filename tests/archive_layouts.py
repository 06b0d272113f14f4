"""Writers of a record in each archive's form. Each gives the settings that read it.

Where an archive has flags, a gap in the record is written as a large value that failed.
"""

import tarfile
import zipfile

import numpy as np
from table_layouts import FAILED, entries, months
from weather import Layouts, listed, whole, write

LAYOUTS = Layouts()


def ghcn_stations(folder, record):
    lines = [
        f"{site} {lat:8.4f} {lon:9.4f}  120.0    LITTLE CREEK 2 NE{'':13} GSN"
        for site, (lon, lat) in record.places.iterrows()
    ]
    (folder / "ghcnd-stations.txt").write_text(
        "\n".join([*lines, "ZI000067991 -22.2170   30.0000 -999.9    ELSEWHERE"])
    )
    return {"sites": str(folder / "ghcnd-stations.txt"), "variable": "PRCP"}


@LAYOUTS.add("USC00050{}")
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


@LAYOUTS.add("ASN00009{}")
def ghcn_by_year(folder, record):
    return {"values": write(folder / "year.csv", ghcn_days(record)), **ghcn_stations(folder, record)}


@LAYOUTS.add("ASN00009{}")
def ghcn_by_year_with_a_header(folder, record):
    header = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
    return {"values": write(folder / "year.csv", [header, *ghcn_days(record)]), **ghcn_stations(folder, record)}


@LAYOUTS.add("USW00023{}")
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


@LAYOUTS.add("{}")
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


@LAYOUTS.add("0644{}0")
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


@LAYOUTS.add("01013{}")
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


@LAYOUTS.add("{}")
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


@LAYOUTS.add("040{}")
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


@LAYOUTS.add("30189{}")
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


@LAYOUTS.add("3031{}")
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
