"""Finds each site of the values in the table of sites."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from hpcgsm.base.errors import InputError, listing
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.records import Records, refuse_repeats
from hpcgsm.data.sites import coordinates_or_nan


def loosely(site: str) -> str:
    """What is left of an id once a spreadsheet has dropped its zeros, or R has made a name of it."""
    text = re.sub(r"^x(?=\d)|(?<=\d)\.0$", "", site.casefold())
    return text.lstrip("0") if text.isdigit() else re.sub(r"[\W_]", ".", text)


def _without_repeats(table: pd.DataFrame, ids: list[str], source: str) -> pd.DataFrame:
    """A site can be listed twice if it has no values here, or is at one place both times."""
    repeated, needed = table[table.index.duplicated(keep=False)], set(map(loosely, ids))
    places = pd.DataFrame(coordinates_or_nan(repeated)).assign(site=repeated.index).drop_duplicates()
    refuse_repeats([site for site in places["site"] if not ids or loosely(site) in needed], "site", source)
    return table[~table.index.duplicated()]


def _with_listed_ids(records: Records, table: pd.DataFrame) -> Records:
    """Stations that have no ids of their own can have them among their other variables, or be at listed places."""
    if records.has_ids or records.sites is None or set(records.ids) <= set(table.index):
        return records
    listed = set(map(loosely, table.index))
    for _, column in records.sites.items():
        if column.is_unique and set(map(loosely, ids := list(map(str, column)))) <= listed:
            return replace(records, ids=ids)
    at = dict(zip(map(tuple, coordinates_or_nan(table).round(4)), table.index, strict=True))
    ids = [at.get(tuple(point), "") for point in coordinates_or_nan(records.sites).round(4)]
    return replace(records, ids=ids) if all(ids) and len(set(ids)) == len(ids) else records


def _by_another_column(table: pd.DataFrame, ids: list[str], source: str, notes: list[str]) -> pd.DataFrame:
    """A list of stations can have several kinds of id."""
    wanted = set(map(loosely, ids))
    if wanted.isdisjoint(map(loosely, table.index)):
        for name, column in table.items():
            if headers.names_sites(name) and wanted and wanted <= set(map(loosely, column.astype(str))):
                notes.append(f"{source}: the sites are matched by its column {name}.")
                return table.set_axis(list(map(str, column)))
    return table


def match_sites(records: Records, table: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Its rows in the order of the values' columns: by id, and by position only for objects that have no ids."""
    count, has_ids = records.values.shape[1], not isinstance(table.index, pd.RangeIndex)
    if has_ids:
        records = _with_listed_ids(records, table)
        table = _by_another_column(table, records.ids, source, notes)
        table = _without_repeats(table[table.index != ""], records.ids, source)
    if not (records.ids and has_ids):
        if len(table) != count:
            raise InputError(f"{records.source} has {count} sites (columns), but {source} has {len(table)}.")
        return (
            table
            if has_ids
            else table.set_axis(records.ids or [str(i).zfill(len(str(count - 1))) for i in range(count)])
        )
    if not (unknown := [site for site in records.ids if site not in table.index]):
        return table.loc[records.ids]
    spare = table.index.difference(records.ids)
    counts = Counter(map(loosely, spare)), Counter(map(loosely, unknown))
    near = {key: site for site in spare if counts[0][key := loosely(site)] == counts[1][key] == 1}
    if lost := [repr(site) for site in unknown if loosely(site) not in near]:
        raise InputError(
            f"{records.source} has columns that are not sites of {source}: {listing(lost)}. "
            "Add them there, or to data.exclude. If one holds the dates, name it in data.date_column."
        )
    notes.append(
        f"{len(unknown)} ids differ between the files, and are matched as {unknown[0]!r} is to "
        f"{near[loosely(unknown[0])]!r}."
    )
    return table.loc[[site if site in table.index else near[loosely(site)] for site in records.ids]]
