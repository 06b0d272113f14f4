"""The tables that the analyses write: CSV, or NetCDF if the name ends in .nc."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

import h5netcdf
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.store.files import replacing
from hpcgsm.store.hdf5 import replacing_hdf5


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


def inert(cell: object) -> object:
    """A spreadsheet would run text that starts as a formula does. An apostrophe before it stops that."""
    is_live = isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell) and not re.fullmatch(r"-?[\d.]+", cell)
    return f"'{cell}" if is_live else cell


def write_netcdf(path: Path, content: xr.Dataset) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(xr.DataTree(content).to_netcdf(engine="h5netcdf"))


def write_table(path: Path, table: pd.DataFrame) -> None:
    if _is_netcdf(path):
        write_netcdf(path, xr.Dataset({str(name): ("row", column.to_numpy()) for name, column in table.items()}))
        return
    with replacing(path) as scratch:
        texts = table.select_dtypes(exclude=["number", "bool"]).columns
        table.assign(**{name: table[name].map(inert) for name in texts}).to_csv(scratch, index=False)


def write_days(path: Path, outline: xr.Dataset, days: int, chunks: Iterable[Array]) -> None:
    """Arrays (days, sites), one after another. `outline` has the sites' variables, and the values' attributes."""
    first = 0
    if not _is_netcdf(path):
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as text:
            csv.writer(text, lineterminator="\n").writerow(["day", *map(inert, outline["site"].values.tolist())])
            for chunk in chunks:
                line = "%d" + ",%.7g" * chunk.shape[1] + "\n"
                text.writelines(line % (day, *row) for day, row in enumerate(chunk.tolist(), start=first + 1))
                first += len(chunk)
        return
    with replacing_hdf5(path) as sink:
        sink.write(xr.DataTree(outline.drop_attrs(deep=False)).to_netcdf(engine="h5netcdf"))
        sink.seek(0)
        with h5netcdf.File(sink, "a") as file:
            file.dimensions["day"] = days
            variable = file.create_variable("values", ("day", "site"), "f4")
            variable.attrs.update(outline.attrs)
            for chunk in chunks:
                variable[first : first + len(chunk)] = chunk
                first += len(chunk)
