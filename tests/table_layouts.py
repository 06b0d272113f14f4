"""Writers of a record in each layout of table. Each gives the settings that read it."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
from weather import Layouts, listed, whole, write

LAYOUTS = Layouts()
FAILED = "771"


def entries(record):
    return [(site, date, value) for site in record.ids for date, value in record.rain[site].items()]


def wide_rows(record, label=lambda date: [f"{date:%F}"]):
    return [
        [*label(date), *map(whole, row)] for date, row in zip(record.rain.index, record.rain.to_numpy(), strict=True)
    ]


def months(series, pad):
    for month, own in series.groupby(series.index.to_period("M")):
        yield month, [*own, *[pad] * (31 - len(own))]


@LAYOUTS.add()
def wide(folder, record):
    return {"values": write(folder / "v.csv", [["date", *record.ids], *wide_rows(record)]), **listed(folder, record)}


@LAYOUTS.add()
def wide_with_rows_of_coordinates(folder, record):
    top = [["ID", *record.ids], ["LON", *record.places.lon], ["LAT", *record.places.lat]]
    return {"values": write(folder / "v.csv", top + wide_rows(record, lambda date: [f"{date:%Y%m%d}"]))}


@LAYOUTS.add()
def wide_in_german_with_row_numbers(folder, record):
    rows = [[n, *own] for n, own in enumerate(wide_rows(record, lambda date: [date.day, date.month, date.year]), 1)]
    return {
        "values": write(folder / "v.csv", [["Nr", "Tag", "Monat", "Jahr", *record.ids], *rows], ";"),
        **listed(folder, record),
    }


@LAYOUTS.add()
def wide_by_day_of_year(folder, record):
    rows = wide_rows(record, lambda date: [date.year, date.day_of_year])
    return {"values": write(folder / "v.csv", [["YEAR", "DOY", *record.ids], *rows]), **listed(folder, record)}


@LAYOUTS.add()
def wide_under_a_long_legend(folder, record):
    legend = "".join(f"Note {n}: station {n} was moved, rebuilt, or closed in {1900 + n}\n" for n in range(300))
    rows = [["Tarih", *record.ids], ["", *["-"] * len(record.ids)], *wide_rows(record)]
    return {"values": write(folder / "v.txt", rows, "\t", legend), **listed(folder, record)}


@LAYOUTS.add()
def wide_in_fixed_widths_with_blanks(folder, record):
    lines = ["".join(f"{cell:>11}" for cell in row) for row in [["date", *record.ids], *wide_rows(record)]]
    (folder / "v.txt").write_text("\n".join(lines))
    return {"values": str(folder / "v.txt"), **listed(folder, record)}


@LAYOUTS.add()
def pivot_of_two_variables(folder, record):
    table = record.long().assign(wind=3.5).pivot(index="date", columns="site", values=["wind", "rain"])
    table.to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), "variable": "rain", **listed(folder, record)}


@LAYOUTS.add()
def pivot_with_sites_on_top(folder, record):
    table = record.long().pivot(index="date", columns="site", values=["rain"]).swaplevel(axis=1)
    table.rename_axis(columns=[None, None]).to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), **listed(folder, record)}


@LAYOUTS.add()
def long_and_shuffled(folder, record):
    record.long().sample(frac=1, random_state=0).to_csv(folder / "v.csv", index_label="OBJECTID")
    return {"values": str(folder / "v.csv"), "variable": "rain"}


@LAYOUTS.add()
def long_with_an_id_for_each_row(folder, record):
    table = record.long().sort_values("date").rename(columns={"site": "Gauge Number"})
    table.assign(id=[f"r{n}" for n in range(len(table))]).to_csv(folder / "v.csv", index=False)
    return {"values": str(folder / "v.csv")}


@LAYOUTS.add()
def long_with_unknown_headers(folder, record):
    rows = [[site, f"{date:%d.%m.%Y}", whole(value)] for site, date, value in entries(record)]
    return {"values": write(folder / "v.csv", [["Asema", "Pvm", "Sade"], *rows]), **listed(folder, record)}


@LAYOUTS.add()
def long_with_no_header(folder, record):
    rows = [[site, f"{date:%F}", whole(value)] for site, date, value in entries(record)]
    return {"values": write(folder / "v.csv", rows), **listed(folder, record)}


@LAYOUTS.add()
def long_read_at_any_minute(folder, record):
    rows = [
        [site, f"{date:%F} 0{6 + n % 3}:{n % 60:02d}", whole(value)]
        for n, (site, date, value) in enumerate(entries(record))
    ]
    return {"values": write(folder / "v.csv", [["site", "time", "rain"], *rows]), **listed(folder, record)}


@LAYOUTS.add()
def long_with_words_for_flags(folder, record):
    rows = [
        [site, f"{date:%F}", whole(value, FAILED), "Suspect" if np.isnan(value) else "Good"]
        for site, date, value in entries(record)
    ]
    return {"values": write(folder / "v.csv", [["site", "date", "rain", "quality"], *rows]), **listed(folder, record)}


@LAYOUTS.add()
def erddap(folder, record):
    rows = [
        [f"{date:%F}T12:00:00Z", *record.places.loc[site, ["lat", "lon"]], whole(value, "NaN")]
        for site, date, value in entries(record)
    ]
    top = [["time", "latitude", "longitude", "precip"], ["UTC", "degrees_north", "degrees_east", "0.1 mm"]]
    return {"values": write(folder / "v.csv", top + rows)}


@LAYOUTS.add()
def sites_in_rows(folder, record):
    rows = [[site, *record.places.loc[site], *map(whole, record.rain[site])] for site in record.ids]
    return {
        "values": write(folder / "v.csv", [["gauge", "lon", "lat", *record.rain.index.strftime("X%Y.%m.%d")], *rows])
    }


@LAYOUTS.add()
def places_in_rows_with_two_variables(folder, record):
    names = [f"{date:%Y%m%d}_{name}" for name in ("tmax", "rain") for date in record.rain.index]
    rows = [[*record.places.loc[site], *[20] * len(record.rain), *map(whole, record.rain[site])] for site in record.ids]
    return {"values": write(folder / "v.csv", [["longitude", "latitude", *names], *rows]), "variable": "rain"}


@LAYOUTS.add()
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


@LAYOUTS.add()
def a_short_row_a_month_in_each_station_s_file(folder, record):
    for site in record.ids:
        rows = [
            [f"01/{month.month:02d}/{month.year}", *(whole(own) for own in days if own != -1)]
            for month, days in months(record.rain[site], -1)
        ]
        write(folder / f"chuvas_C_{site}.csv", [["Data", *(f"Chuva{n:02d}" for n in range(1, 32))], *rows], ";")
    return {"values": str(folder / "chuvas_*"), **listed(folder, record)}


@LAYOUTS.add()
def a_column_a_month(folder, record):
    table = record.long().assign(
        year=lambda it: it.date.dt.year, day=lambda it: it.date.dt.day, month=lambda it: it.date.dt.month
    )
    table = table.pivot(index=["site", "year", "day"], columns="month", values="rain").reindex(columns=range(1, 13))
    table.set_axis(pd.date_range("2001", periods=12, freq="MS").strftime("%b"), axis=1).to_csv(folder / "v.csv")
    return {"values": str(folder / "v.csv"), **listed(folder, record)}


@LAYOUTS.add("{}")
def a_file_a_station_among_other_numbers(folder, record):
    for site in record.ids:
        rows = [[f"{date:%F}", whole(value)] for date, value in record.rain[site].items()]
        write(folder / f"daily_{record.ids[0]}_st{site.zfill(5)}_v2.csv", [["date", "rain (mm)"], *rows])
    return {"values": str(folder / "daily_*"), **listed(folder, record)}


@LAYOUTS.add()
def a_folder_a_station_with_no_header(folder, record):
    for site in record.ids:
        write(
            folder / site / "rain.txt",
            [[*date.timetuple()[:3], whole(value, "NA")] for date, value in record.rain[site].items()],
            " ",
        )
    return {"values": str(folder / "*" / "rain.txt"), **listed(folder, record)}


@LAYOUTS.add()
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


@LAYOUTS.add()
def daymet(folder, record):
    for site, (lon, lat) in record.places.iterrows():
        rows = [[date.year, date.day_of_year, 40000, whole(value)] for date, value in record.rain[site].items()]
        above = (
            f"Latitude: {lat}  Longitude: {lon}\nX,Y on Lambert Conformal Conic: 1.5 -2.5\nElevation: 245 meters\n\n"
        )
        write(folder / f"{site}.csv", [["year", "yday", "dayl (s)", "prcp (mm/day)"], *rows], above=above)
    return {"values": str(folder / "*.csv"), "variable": "prcp"}


@LAYOUTS.add()
def compressed_files_that_overlap(folder, record):
    for number, module in enumerate((gzip, bz2, lzma)):
        part = record.rain.iloc[40 * number : 40 * number + 60 if number < 2 else None]
        (folder / f"part{number}").write_bytes(module.compress(part.to_csv(index_label="date").encode()))
    return {"values": str(folder / "part?"), **listed(folder, record)}


@LAYOUTS.add()
def parquet_wide_at_local_midnight(folder, record):
    record.rain.tz_localize("Etc/GMT-10").astype("float32").to_parquet(folder / "v.parquet")
    record.places.to_parquet(folder / "sites.parquet")
    return {"values": str(folder / "v.parquet"), "sites": str(folder / "sites.parquet")}


@LAYOUTS.add()
def parquet_in_a_folder_by_station(folder, record):
    record.long().to_parquet(folder / "rain", partition_cols=["site"], index=False)
    return {"values": str(folder / "rain")}
