"""Opens a table, whatever holds it."""

import csv
import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import FALLBACK, File, open_bytes, open_text
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.archives.catalogue import ARCHIVES
from hpcgsm.data.readers.tables import delimited
from hpcgsm.data.readers.tables.grid import Grid, find_grid
from hpcgsm.data.readers.tables.parquet import is_parquet, open_parquet
from hpcgsm.data.readers.tables.workbooks import sheet_rows


def _of_text(file: File, text: Iterator[str], settings: DataSection, notes: list[str]) -> Grid:
    sample = delimited.first_lines(text)
    for archive in ARCHIVES:
        if grid := archive.split(file, sample, itertools.chain(sample, text), settings):
            return grid
    return find_grid(file, *delimited.split(sample, text, file), notes, len(sample))


@contextmanager
def open_grid(file: File, settings: DataSection, sheet: str | None, notes: list[str]) -> Iterator[Grid]:
    if is_parquet(file):
        with open_parquet(file) as grid:
            yield grid
        return
    with open_bytes(file) as opened:
        start = opened.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{file} is an old or a locked Excel workbook. Save it as xlsx or CSV.")
        if start == b"PK\x03\x04":
            yield find_grid(file, sheet_rows(file, start + opened.read(), sheet, notes), "", notes)
            return
    with open_text(file, settings.encoding) as text:
        if text.encoding == FALLBACK and not settings.encoding:
            notes.append(
                f"{file} is not UTF-8, and is read as Windows-1252. If its accents look wrong, set data.encoding."
            )
        try:
            yield _of_text(file, text, settings, notes)
        except csv.Error as error:
            raise InputError(f"{file}: {error}. A quote may have been left open.") from None
