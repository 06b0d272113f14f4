"""Gives each file to its reader. A file is known by its content, whatever its name.

A reader takes a `File` and a `Request`, and gives a list of `Records`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce

import pandas as pd

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import containers
from hpcgsm.data.readers.arrays.stores import read_grib, read_netcdf, read_zarr
from hpcgsm.data.readers.records import NoValues, OtherElements, Records
from hpcgsm.data.readers.request import Request, pieces_of, stem_of
from hpcgsm.data.readers.tables.parquet import is_parquet
from hpcgsm.data.readers.tables.sites import read_rows
from hpcgsm.data.readers.tables.values import read_table
from hpcgsm.data.sites import coordinates_or_nan

Reader = Callable[[File, Request], list[Records]]
MOST_NESTED = 3
_LIST_OF_SITES = re.compile(r"(stations|sites)\.\w+$", re.IGNORECASE)


def _reader_of(file: File) -> Reader | None:
    """Gives None for a container of other files."""
    if file.path.is_dir():
        if any((file.path / mark).exists() for mark in containers.ZARR_MARKS):
            return read_zarr
        return read_table if is_parquet(file) else None
    start = containers.start_of(file)
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF", start):
        return read_netcdf
    if re.match(rb"(?s).{0,80}?GRIB...[\x01\x02]", start) and not start.startswith(b"PK") and b"ustar" not in start:
        return read_grib
    if start.startswith(b"PK") and any(name.endswith(containers.ZARR_MARKS) for name in containers.names_in_zip(file)):
        return read_zarr
    return None if containers.is_container(file) else read_table


def _among(names: list[str], request: Request) -> Request:
    if len(names) < 2:
        return request
    return replace(request, common_pieces=reduce(Counter.__and__, map(pieces_of, names)))


def _add_once(notes: list[str], of_files: list[tuple[str, str]]) -> None:
    """Takes pairs of a file and a warning. One that many files share is given for the first."""
    kinds = [re.sub(r"line \d+", "", note.replace(label, "")) for label, note in of_files]
    files = Counter(kind for kind, _ in dict.fromkeys(zip(kinds, (label for label, _ in of_files), strict=True)))
    for kind, (_, note) in zip(kinds, of_files, strict=True):
        if (count := files[kind]) > 0:
            notes.append(note if count == 1 else type(note)(f"{note} The same holds in {count - 1:,} more files."))
            files[kind] = count * (count == 1)


def _read_each(files: Iterable[File], request: Request, depth: int) -> list[Records]:
    parts: list[Records] = []
    passed: dict[str, InputError] = {}
    notes: list[tuple[str, str]] = []
    try:
        for file in files:
            own = replace(request, notes=[])
            try:
                found = _read_one(file, own, depth)
                if depth and own.common_pieces is not None and any(len(it.values) and not it.dates for it in found):
                    raise NoValues(f"{file} has no dates.")
                parts += found
            except NoValues as error:
                if not (depth or isinstance(error, OtherElements)):
                    raise
                passed[file.label], own = error, replace(own, notes=[])
            finally:
                notes += [(file.label, note) for note in dict.fromkeys(own.notes)]
    finally:
        _add_once(request.notes, notes)
    if passed and not parts:
        raise max(passed.values(), key=lambda error: "data.variable" in str(error))
    if names := listing(label.rpartition("/")[2] for label in passed if not _LIST_OF_SITES.search(label)):
        request.notes.append(f"There is no {request.settings.variable or 'dated value'} in {names}, so none is read.")
    return parts


def _read_one(file: File, request: Request, depth: int) -> list[Records]:
    if reader := _reader_of(file):
        return reader(file, request)
    with containers.members_of(file) as members:
        if not members.names or depth >= MOST_NESTED:
            raise NoValues(f"{file} holds no file of values.")
        return _read_each(members.files, _among([f"{file}/{name}" for name in members.names], request), depth + 1)


def read_files(files: list[File], request: Request) -> list[Records]:
    return _read_each(files, _among([file.label for file in files], request), 0)


def _tables_of_sites(members: containers.Members, settings: DataSection) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    for file in members.files:
        notes: list[str] = []
        if len(members.names) == 1:
            yield read_rows(file, settings, settings.sites_sheet, notes), notes
        elif re.search(r"(?i)station|site|gau?ge|location|topo", stem_of(file)):
            try:
                table = read_rows(file, settings, settings.sites_sheet, notes)
            except InputError:
                continue
            if table.index.is_unique and not pd.isna(coordinates_or_nan(table)).all():
                yield table, notes


def read_sites(file: File, settings: DataSection, notes: list[str]) -> pd.DataFrame:
    """Of a container, it reads the one list of stations."""
    if is_parquet(file) or not containers.is_container(file):
        return read_rows(file, settings, settings.sites_sheet, notes)
    with containers.members_of(file) as members:
        found = list(_tables_of_sites(members, settings))
    if len(found) != 1:
        raise InputError(f"{file} holds {len(found)} lists of stations. Name one file of them in data.sites.")
    notes += found[0][1]
    return found[0][0]


def described(parts: list[Records]) -> list[str]:
    """Says what each file was taken to be, with one line for the files of a kind."""
    kinds: dict[str, dict[str, None]] = {}
    for part in parts:
        of = f", with the values of {part.variable}" * bool(part.variable)
        kinds.setdefault(part.layout + of + f" in {part.units}" * bool(part.units), {})[part.source] = None
    return [
        f"{listing((name.rpartition('/')[2] for name in names), 2)}: {kind}" for kind, names in kinds.items() if kind
    ]
