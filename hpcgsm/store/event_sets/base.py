"""What every format of an event set is written from."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array, Indices, Singles
from hpcgsm.store.destinations import Destinations, Output
from hpcgsm.store.files import cannot_write

PART_NUMBERS = 1_000_000
CALENDAR_YEARS = 9600  # Dates end with the year 9999. So later years start again, after whole cycles of leap years.


class EventSet(NamedTuple):
    table: pd.DataFrame
    footprints: Singles
    """They are (events, sites), and lie on disk."""
    outline: xr.Dataset
    """It has the sites' variables, and the footprints' attributes."""
    years: int
    statistic: str
    rule: str

    def parts(self) -> Iterator[tuple[int, Singles]]:
        """Yields some footprints at a time, with the row of the first."""
        length = max(PART_NUMBERS // self.footprints.shape[1], 1)
        return (
            (first, np.array(self.footprints[first : first + length])) for first in range(0, len(self.table), length)
        )

    def dates(self, column: str) -> Indices:
        """Gives the year, the month and the day, as (3, events)."""
        return np.array([[int(own) for own in date.split("-")] for date in self.table[column]]).T

    def gregorian(self, column: str) -> list[datetime.date]:
        """The last days of a February of 30 become its 28th."""
        return [
            datetime.date((year - 1) % CALENDAR_YEARS + 1, month, min(day, 28) if month == 2 else day)
            for year, month, day in self.dates(column).T.tolist()
        ]


class Format(NamedTuple):
    destination: Callable[[Destinations, Output, Path, xr.Dataset], Path]
    """It checks the user's output, or else a name in the run directory, for a set with this outline."""
    write: Callable[[Path, EventSet], None]


@contextmanager
def spooled(path: Path, parts: Iterable[tuple[Indices, Array]]) -> Iterator[tuple[Indices, Singles]]:
    """Joins the events' rows and their footprints. The second wait in a nameless file, on the disk of `path`."""
    try:
        with TemporaryFile(dir=next(own for own in path.absolute().parents if own.exists())) as file:
            rows = []
            for own, footprints in parts:
                rows.append(own)
                file.write(footprints.astype(np.float32).tobytes())
            file.flush()
            shape = sum(map(len, rows)), footprints.shape[1]
            yield (
                np.concatenate(rows),
                np.memmap(file, np.float32, "r", shape=shape) if shape[0] else np.empty(shape, np.float32),
            )
    except OSError as error:
        raise cannot_write(path, error) from error
