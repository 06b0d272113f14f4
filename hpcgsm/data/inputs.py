"""Reads the sites and the values that the settings name, from files or from memory."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.errors import InputError, listing, warn
from hpcgsm.base.file_names import matching_paths, on_disk
from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.cleaning.days import without_idle_clocks
from hpcgsm.data.readers import flags, headers, sources
from hpcgsm.data.readers.in_memory import records_of, sites_table
from hpcgsm.data.readers.joining import join
from hpcgsm.data.readers.records import Records, refuse_repeats, require_size
from hpcgsm.data.readers.request import Listed, Request
from hpcgsm.data.readers.selection import in_box
from hpcgsm.data.readers.tables.workbooks import LostCells
from hpcgsm.data.readers.totals import is_total_word, possible_sites, without_total_rows
from hpcgsm.data.sites import axis_names, coordinates_or_nan


@contextmanager
def noting() -> Iterator[list[str]]:
    """Gives a list for warnings. An error takes along those that may be its cause, since the list is then lost."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        if causes := [note for note in dict.fromkeys(notes) if isinstance(note, LostCells)]:
            raise InputError("\n".join([str(error), *causes])) from None
        raise


def is_file(sites: Any) -> bool:
    return isinstance(sites, str | os.PathLike)


def _file(path: Path) -> File:
    return File(path, str(path))


def sites_as_given(sites: Any, settings: DataSection, notes: list[str]) -> tuple[pd.DataFrame, str]:
    if not is_file(sites):
        return sites_table(sites, settings, notes), "data.sites"
    table = sources.read_sites(_file(on_disk(Path(sites))), settings, notes)
    if isinstance(table.index, pd.RangeIndex):
        raise InputError(
            f"{sites} needs a column called site or station, or the one that data.site_column names. "
            f"It has {listing(table.columns)}. If it has no header, add one."
        )
    return table, str(sites)


def load_sites(sites: Any, settings: DataSection) -> tuple[pd.DataFrame, str]:
    """Reads sites that have no values, and says where they came from. It prints its own warnings."""
    if sites is None:
        raise InputError("data.sites is required: it gives the sites' coordinates.")
    with noting() as notes:
        table, source = sites_as_given(sites, settings, notes)
        table = without_total_rows(table, source, notes) if is_file(sites) else table
        if table.empty:
            raise InputError(f"{source} lists no sites.")
    for note in dict.fromkeys(notes):
        warn(note)
    refuse_repeats(ids := list(map(str, table.index)), "site", source)
    return table.set_axis(ids), source


def _paths(values: str | list[str]) -> list[Path]:
    paths: list[Path] = []
    for pattern in [values] if isinstance(values, str) else values:
        paths += matching_paths(pattern) or [Path(pattern)]
    return paths


def _listed(table: pd.DataFrame | None, settings: DataSection) -> Listed:
    if table is None or isinstance(table.index, pd.RangeIndex):
        return Listed()
    outside: list[str] = []
    if settings.box and np.isfinite(points := coordinates_or_nan(table)).any():
        is_inside = in_box(points[:, 0], points[:, 1], axis_names(table, "")[0] == "lon", settings.box)
        is_needed = is_inside | np.isnan(points).any(axis=1)
        outside = [site for site in table.index.difference(table.index[is_needed]) if not is_total_word(site)]
    return Listed(frozenset(possible_sites(table)), frozenset(outside))


def _read_parts(request: Request) -> list[Records]:
    values = request.settings.values
    if values is None or (isinstance(values, list) and not values):
        raise InputError("data.values is required: it names the file of values.")
    if isinstance(values, str) or (isinstance(values, list) and all(isinstance(own, str) for own in values)):
        return sources.read_files(list(map(_file, _paths(values))), request)
    return [records_of(values, request)]


def _longitude(parts: list[Records], table: pd.DataFrame | None) -> float:
    """Gives that of a site with values, or 0. It shows roughly when their midnight is."""
    for own in (table.loc[table.index.isin(parts[0].ids)] if table is not None else None, parts[0].sites):
        if own is not None and len(own) and headers.find(own.columns, "lon") is not None:
            return float((np.nan_to_num(coordinates_or_nan(own.iloc[[len(own) // 2]])[0, 0]) + 180) % 360 - 180)
    return 0.0


def read_values(settings: DataSection, table: pd.DataFrame | None, notes: list[str]) -> tuple[Records, list[str]]:
    """Gives one record in order of date, and what each file was taken to be. `table` is that of the sites."""
    parts = _read_parts(Request(settings, _listed(table, settings), notes))
    files = sources.described(parts)
    notes += flags.of_flagged(sum((part.flagged for part in parts), Counter()))
    records = join(without_idle_clocks(parts, settings, _longitude(parts, table), notes), settings, notes)
    del parts  # before the rows are copied
    require_size(len(records.values), records.values.shape[1], records.source)
    return records.on_rows(np.argsort(np.array(records.dates))) if records.dates else records, files
