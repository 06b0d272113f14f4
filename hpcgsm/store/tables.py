"""The tables that the analyses write: CSV, or NetCDF if the name ends in .nc."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Indices
from hpcgsm.store import cf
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
        units = table["units"].iloc[0] if "units" in table and table["units"].nunique() == 1 else ""
        columns = {str(name): ("row", own.to_numpy(), cf.described(str(name), units)) for name, own in table.items()}
        content = xr.Dataset(columns).set_coords([own for own in ("lon", "lat") if own in table])
        write_netcdf(path, cf.conforming(content, "Answers of a fit of spatial extremes"))
        return
    with replacing(path) as scratch:
        texts = table.select_dtypes(exclude=["number", "bool"]).columns
        table.assign(**{name: table[name].map(inert) for name in texts}).to_csv(scratch, index=False)


def write_in_parts(
    path: Path,
    content: xr.Dataset,
    name: str,
    rows: Mapping[str, int],
    attributes: Mapping[str, Any],
    parts: Iterable[Mapping[str, Any]],
) -> None:
    """Writes NetCDF with one more variable, of some rows by the sites, which need not fit in memory.

    `rows` has that dimension's name and size. Each part has the variable's next rows, and those of any whole numbers.
    """
    ((dimension, size),), first = rows.items(), 0
    with replacing_hdf5(path) as sink:
        sink.write(xr.DataTree(content).to_netcdf(engine="h5netcdf"))
        sink.seek(0)
        with h5netcdf.File(sink, "a") as file:
            if dimension not in file.dimensions:
                file.dimensions[dimension] = size
            file.create_variable(name, (dimension, "site"), "f4").attrs.update(attributes)
            for part in parts:
                for key, own in part.items():
                    variable = file[key] if key in file else file.create_variable(key, (dimension,), "i4")
                    variable[first : first + len(own)] = own
                first += len(part[name])


def write_days(
    path: Path,
    outline: xr.Dataset,
    days: int,
    chunks: Iterable[Mapping[str, Any]],
    labels: Sequence[str] = (),
    dates: Callable[[Indices], list[str]] | None = None,
) -> None:
    """Each chunk has some `values` (days, sites), and those days' `labels`, which are whole numbers.

    `outline` has the sites' variables, and the values' attributes. With `dates`, which takes the numbers of rows, a CSV
    file starts with those and the first label alone, so that it can be read as data.
    """
    if _is_netcdf(path):
        attributes = outline.attrs | ({"coordinates": " ".join(labels)} if labels else {})
        write_in_parts(path, outline.drop_attrs(deep=False), "values", {"day": days}, attributes, chunks)
        return
    labels, sites = labels[:1] if dates else labels, outline["site"].values.tolist()
    first, line = 0, "%s" + ",%d" * len(labels) + ",%.7g" * len(sites) + "\n"
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as text:
        csv.writer(text, lineterminator="\n").writerow(["date" if dates else "day", *labels, *map(inert, sites)])
        for chunk in chunks:
            rows = np.column_stack([*(chunk[name] for name in labels), chunk["values"]]).tolist()
            numbers = first + np.arange(len(rows))
            names = dates(numbers) if dates else numbers + 1
            text.writelines(line % (name, *row) for name, row in zip(names, rows, strict=True))
            first += len(rows)
