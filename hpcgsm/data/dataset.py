"""The values and their sites, read, matched and checked."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.arrays import Array
from hpcgsm.data.in_memory import sites_table, values_table
from hpcgsm.data.sites import Sites
from hpcgsm.data.tables import read_text_table, read_wide_table
from hpcgsm.errors import InputError, listing

MOST_SITES = 1_000_000
MOST_SQUARED_SITES = 5000  # for what holds a matrix of sites by sites
MISSING_CODES = (-99999, -9999, -9999.9, -999, -999.9, -999.99, -99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999)
LARGEST_VALUE = 1e19  # fill values of climate archives start at 1e20


def digest(array: Array) -> str:
    canonical = np.ascontiguousarray(np.where(np.isnan(array), np.nan, array + 0.0), dtype="<f8")
    return hashlib.sha256(str(array.shape).encode() + canonical.tobytes()).hexdigest()


@dataclass(frozen=True)
class Dataset:
    values: Array
    """(days, sites), NaN where missing."""
    sites: Sites

    @property
    def digest(self) -> str:
        """Of the numbers, whatever the file's format and the order of its columns."""
        return digest(self.values[:, np.argsort(self.sites.ids)])


def _refuse_repeats(labels: pd.Index, what: str, source: str) -> None:
    if labels.has_duplicates:
        raise InputError(f"{source} repeats the {what} {listing(map(repr, labels[labels.duplicated()].unique()))}.")


def _match_sites(values: pd.DataFrame, sites: pd.DataFrame, values_source: str, source: str) -> pd.DataFrame:
    """The sites in the order of the values' columns: by id, or by position when either side has no ids."""
    id_column = next((name for name in sites.columns if str(name).lower() == "site"), None)
    ids = values.columns.map(str)
    unnamed = isinstance(values.columns, pd.RangeIndex)
    if id_column is None or unnamed:
        if len(sites) != len(ids):
            raise InputError(f"{values_source} has {len(ids)} sites (columns), but {source} has {len(sites)}.")
        if unnamed:
            ids = ids.str.zfill(len(ids[-1])) if id_column is None else pd.Index(sites[id_column]).map(str)
        _refuse_repeats(ids, "site", source)
        return sites.set_axis(ids)
    sites = sites.set_axis(pd.Index(sites[id_column]).map(str))
    _refuse_repeats(sites.index, "site", source)
    if values.index.name in sites.index:
        raise InputError(
            f"{values_source} starts with the site {values.index.name}. Its first column must be the date."
        )
    if unknown := [repr(site) for site in ids if site not in sites.index]:
        raise InputError(f"{values_source} has columns that are not sites of {source}: {listing(unknown)}.")
    return sites.loc[ids]


def _check_values(table: pd.DataFrame, source: str) -> None:
    if len(table) < 2 or not 2 <= table.shape[1] <= MOST_SITES:
        raise InputError(
            f"{source} has {len(table)} days (rows) and {table.shape[1]} sites (columns). "
            f"A fit needs at least 2 days, and from 2 to {MOST_SITES:,} sites."
        )
    _refuse_repeats(table.columns, "site", source)
    _refuse_repeats(table.index, "date", source)
    values = table.to_numpy()
    suspect = np.abs(values) > LARGEST_VALUE
    # A code for "missing" stands apart from the data. The same number among its neighbours is a datum.
    coded = np.isin(values, MISSING_CODES)
    genuine = values[~(coded | suspect | np.isnan(values))]
    if genuine.size:
        suspect |= coded & ((values < genuine.min() - genuine.std()) | (values > genuine.max() + genuine.std()))
    if suspect.any():
        day, site = np.argwhere(suspect)[0]
        raise InputError(
            f"{source}: {values[day, site]:g} at site {table.columns[site]} on {table.index[day]} looks like "
            "a code for a missing value. Leave missing values empty or NA."
        )


def load_dataset(values: Any, sites: Any, variable: str | None = None) -> Dataset:
    """Each of `values` and `sites` is a path or an object in memory."""
    values_source = values if isinstance(values, str) else "data.values"
    sites_source = sites if isinstance(sites, str) else "data.sites"
    table, places = (read_wide_table(Path(values)), None) if isinstance(values, str) else values_table(values, variable)
    _check_values(table, values_source)
    if isinstance(sites, str):
        places = read_text_table(Path(sites))
        if "site" not in places.columns.str.lower():
            raise InputError(f"{sites} needs a column called site. It has {listing(places.columns)}.")
    elif sites is not None:
        places = sites_table(sites)
    if places is None:
        raise InputError("data.sites is required: it gives the sites' coordinates.")
    matched = Sites(_match_sites(table, places, values_source, sites_source), sites_source)
    if matched.diameter == 0:
        raise InputError(f"{sites_source}: all the sites are at one place.")
    return Dataset(np.ascontiguousarray(table.to_numpy()), matched)
