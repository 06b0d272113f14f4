"""Tells a row or a column of totals from a site that is only called SUM or Mean."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import listing
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.matching import loosely
from hpcgsm.data.readers.records import Records
from hpcgsm.data.sites import coordinates_or_nan

WORDS = frozenset({"total", "totals", "grandtotal", "sum", "mean", "average"})
MOST_DECIMALS = 6


@lru_cache(maxsize=100_000)
def is_total_word(cell: str) -> bool:
    return headers.key(cell) in WORDS


def left_out(source: object, line: int, label: str) -> str:
    return f"{source}, line {line}: {label[:40]!r} is taken for a total or a note, and left out."


def _adds_up(own: Array, others: Array) -> bool:
    """Whether `own` is the sum or the mean of the rows of `others`, as far as its decimals show."""
    counts = np.sum(~np.isnan(others), axis=0)
    known = ~np.isnan(own) & (counts > 0)
    if len(others) < 2 or not known.any():
        return False
    own, sums = own[known], np.nansum(others, axis=0)[known]
    decimals = next((n for n in range(MOST_DECIMALS) if np.array_equal(own.round(n), own)), MOST_DECIMALS)
    return any(
        np.allclose(own, total, rtol=1e-9, atol=0.51 * 10.0**-decimals) for total in (sums, sums / counts[known])
    )


def _labels(table: pd.DataFrame) -> list[str]:
    """The ids. A row with no id, or with no coordinates, can have the word for a total in its first cell instead."""
    labels = list(map(str, table.index))
    firsts = list(map(str, table.iloc[:, 0])) if table.shape[1] else []
    rows = [row for row, first in enumerate(firsts) if is_total_word(first) and not is_total_word(labels[row])]
    for row, point in zip(rows, coordinates_or_nan(table.iloc[rows]), strict=True):
        if not labels[row] or isinstance(table.index, pd.RangeIndex) or np.isnan(point).any():
            labels[row] = firsts[row]
    return labels


def _kinds(table: pd.DataFrame) -> dict[int, str]:
    """For each row that is named like a total, whether its coordinates are its "own", a "total", or "absent"."""
    rows = [row for row, label in enumerate(_labels(table)) if is_total_word(label)]
    if not rows:
        return {}
    points = coordinates_or_nan(table)
    others = np.delete(points, rows, axis=0)
    kinds = {}
    for row in rows:
        # A total of all the rows includes any site that is itself named like one.
        is_total = _adds_up(points[row], others) or _adds_up(points[row], np.delete(points, row, axis=0))
        kinds[row] = "absent" if np.isnan(points[row]).any() else "total" if is_total else "own"
    return kinds


def possible_sites(table: pd.DataFrame) -> set[str]:
    """The ids, without those of the rows that can only be totals."""
    kinds = _kinds(table)
    return {site for row, site in enumerate(table.index) if kinds.get(row) != "absent"}


def without_total_rows(table: pd.DataFrame, source: str, notes: list[str], ids: Collection[str] = ()) -> pd.DataFrame:
    """A row that is named like a total is a site if `ids`, the sites that have values, name it.

    Where there are no such ids, it is a site if it has coordinates that are not the sum or the mean of the others.
    """
    if not (kinds := _kinds(table)):
        return table
    labels, named = _labels(table), set(map(loosely, ids))
    kept = np.ones(len(table), bool)
    for row, kind in kinds.items():
        rivals = [kinds[other] for other in kinds if other != row and labels[other] == labels[row]]
        if ids:
            kept[row] = loosely(labels[row]) in named and (kind == "own" or (kind == "total" and "own" not in rivals))
        else:
            kept[row] = kind == "own" and "own" not in rivals
        if not kept[row]:
            notes.append(f"{source}: the row {labels[row]!r} is taken for a total, and left out.")
        elif not ids:
            notes.append(f"{source}: the row {labels[row]!r} has coordinates of its own, and is not taken for a total.")
    return table[kept].reset_index(drop=True) if isinstance(table.index, pd.RangeIndex) else table[kept]


def without_total_columns(records: Records, table: pd.DataFrame, source: str, notes: list[str]) -> Records:
    """Values that are named like a total are one if `table` gives them no place, or if they and their place add up."""
    is_suspect = np.array([is_total_word(site) for site in records.ids], bool)
    if not is_suspect.any() or isinstance(table.index, pd.RangeIndex):
        return records
    kinds, keys = _kinds(table), list(map(loosely, table.index))
    kept = ~is_suspect
    for column in np.flatnonzero(is_suspect):
        found = {kind for row, kind in kinds.items() if keys[row] == loosely(records.ids[column])}
        kept[column] = "own" in found or (
            "total" in found and not _adds_up(records.values[:, column], records.values[:, ~is_suspect].T)
        )
    if not kept.all():
        names = listing(repr(site) for site, own in zip(records.ids, kept, strict=True) if not own)
        notes.append(
            f"{records.source}: the values of {names} are taken for totals, and left out. "
            f"If they are a site's, give it coordinates of its own in {source}."
        )
    return records.on_sites(kept)
