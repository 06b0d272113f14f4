"""Tables with a column for each site."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import File, tidy
from hpcgsm.data.dates import clocks_in, is_in_utc, parse_stamps
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.coordinates import axes_of, with_plain_coordinates
from hpcgsm.data.readers.gathering import ADVICE
from hpcgsm.data.readers.numbers import NotANumber, Numbers
from hpcgsm.data.readers.records import NoValues, Records, require_size
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.selection import may_be_chosen
from hpcgsm.data.readers.tables.columns import DateColumns, counts_rows
from hpcgsm.data.readers.tables.grid import Grid
from hpcgsm.data.readers.tables.sites import with_plain_numbers
from hpcgsm.data.readers.totals import is_total_word, left_out
from hpcgsm.data.readers.units import are_alike, unit_of


def row_of_ids(grid: Grid, request: Request) -> list[str]:
    """It is the header, unless a row next to it has more listed ids or is labelled as the sites."""

    def merit(cells: list[str]) -> tuple[int, bool]:
        is_labelled = headers.has_role(cells[0], "site") and not request.listed.ids
        return sum(request.listed.find(cell) is not None for cell in set(cells)), is_labelled

    bare = [re.sub(r" *[(\[].*", "", name) for name in grid.header]  # without any units
    return max([grid.header, *grid.headings, bare], key=merit) if grid.headings or bare != grid.header else grid.header


def _of_the_variable(
    levels: Sequence[list[str]], ids: list[str], kept: list[int], file: File, request: Request
) -> list[int]:
    """A pivot can have a column for each site and variable."""
    wanted, count = request.settings.variable or "", len({ids[i] for i in kept})
    for cells in levels:
        for spelled in (str, str.casefold):
            if wanted and (found := [i for i in kept if spelled(cells[i]) == spelled(wanted)]):
                return found
        if count < len(kept) == len({(ids[i], cells[i]) for i in kept}):
            names = listing(dict.fromkeys(cells[i] for i in kept))
            raise InputError(f"{file} holds the variables {names}. Set data.variable to one of them.")
    return kept


def _without_repeats(table: Array, dates: list[str], file: File) -> tuple[Array, list[str]]:
    """A date can come twice if its values agree."""
    row, distinct = pd.factorize(np.array(dates, object))
    if len(distinct) == len(dates):
        return table, dates
    merged = table[np.unique(row, return_index=True)[1]]
    for i in np.flatnonzero(pd.Index(dates).duplicated()):
        if (np.abs(merged[row[i]] - table[i]) > 0).any():
            raise InputError(
                f"{file} repeats the date {dates[i]!r} with other values. If it has a column of sites, name that in "
                f"data.site_column. {ADVICE}"
            )
        merged[row[i]] = np.where(np.isnan(table[i]), merged[row[i]], table[i])
    return merged, list(distinct)


def _read_rows(
    grid: Grid, columns: DateColumns, kept: list[int], ids: list[str], numbers: Numbers, file: File, request: Request
) -> Records:
    settings, labels, chosen, values = request.settings, [], array("q"), array("d")
    excluded = [i for i in kept if ids[i] in settings.exclude]
    picked = itemgetter(*kept) if len(kept) > 1 else lambda cells: [cells[i] for i in kept]
    for line, cells in grid.rows:
        if word := next((tidy(cells[i]) for i in (0, *columns.parts) if is_total_word(cells[i])), None):
            request.notes.append(left_out(file, line, word))
            continue
        if not (label := columns.label(cells)) and columns.parts and columns.kind != "row":
            raise InputError(f"{file}, line {line}: the date is missing.")
        labels.append(label)
        if not may_be_chosen(label, settings):
            continue
        for i in excluded:
            cells[i] = ""
        try:
            values.extend(map(numbers.__getitem__, picked(cells)))
        except NotANumber as error:
            advice = " If the column holds the sites' ids, name it in data.site_column." * (not chosen)
            column = ids[kept[len(values) % len(kept)]]
            raise InputError(f"{file}, line {line}, column {column}: {error}{advice}") from None
        chosen.append(len(labels) - 1)
        require_size(len(chosen), len(kept), str(file))
    if not (labels or columns.parts):
        raise NoValues(f"{file} has no rows of values.")
    dates = parse_stamps(labels, columns.kind, settings.date_order, str(file), request.notes) if columns.parts else []
    table = np.frombuffer(values).reshape(len(chosen), len(kept))
    table, stamps = _without_repeats(table, [dates[row] for row in chosen if dates], file)
    return Records(
        str(file),
        table,
        [ids[i] for i in kept],
        stamps,
        layout=", ".join(filter(None, [grid.layout, "a table with a column for each site"])),
        clocks=clocks_in(dates),
        is_in_utc=any(map(is_in_utc, labels[:1])),
    )


def read_wide(grid: Grid, columns: DateColumns, numbers: Numbers, file: File, request: Request) -> list[Records]:
    """Gives one record for each unit in a row of units."""
    settings, listed, ids = request.settings, request.listed, row_of_ids(grid, request)
    levels = [cells for cells in (grid.header, *grid.headings) if cells is not ids]
    spent = {*columns.parts, *columns.idle, *columns.clock}
    if listed.ids and not listed.find(ids[0]) and ids[0] not in settings.exclude and counts_rows(grid.sample, 0):
        spent.add(0)
    kept = _of_the_variable(levels, ids, [i for i in range(len(ids)) if i not in spent], file, request)
    if not any(map(is_total_word, ids)):  # which are told by the sum of all the others
        kept = [i for i in kept if ids[i] in settings.exclude or not listed.is_outside(ids[i])]
    records = _read_rows(grid, columns, kept, ids, numbers, file, request)
    described = pd.DataFrame({cells[0]: [cells[i] for i in kept] for cells in levels}, records.ids, dtype=object)
    if axes_of(list(described), settings, file):
        sites = with_plain_coordinates(with_plain_numbers(described, numbers), settings, file, request.notes)
        records = replace(records, sites=sites)
    is_site = np.array(
        [bool(site) or not np.isnan(records.values[:, i]).all() for i, site in enumerate(records.ids)], bool
    )
    rows = ([headers.units_in(cells[i]) or cells[i] for i in kept] for cells in levels)
    units = next((own for own in rows if 2 * sum(unit_of(it).is_known for it in own) > len(own)), [""] * len(kept))
    stated = list(
        dict.fromkeys(own for own, site in zip(units, records.ids, strict=True) if site not in settings.exclude and own)
    )
    if all(are_alike(own, stated[0]) for own in stated):
        return [replace(records, units=next(iter(stated), "")).on_sites(is_site)]
    return [replace(records, units=own).on_sites(is_site & (np.array(units) == own)) for own in dict.fromkeys(units)]
