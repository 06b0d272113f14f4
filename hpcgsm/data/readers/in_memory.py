"""Arrays, pandas and xarray objects as what files give."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import parse_dates
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.columns import site_column
from hpcgsm.data.readers.labelled import dates_of, from_labelled
from hpcgsm.data.readers.records import Records

SOURCE = "data.values"


def _of_frame(frame: pd.DataFrame, settings: DataSection, notes: list[str]) -> Records:
    if any(headers.find(frame.columns[:1], role) == 0 for role in ("date", "year", "day")):
        frame = frame.set_index(frame.columns[0])
    labels = frame.index.tz_localize(None) if isinstance(frame.index, pd.DatetimeIndex) else frame.index
    dates = dates_of(labels.to_numpy(), labels.name)
    if not dates and pd.api.types.is_string_dtype(labels):
        dates = parse_dates(list(labels), "row", settings.date_order, SOURCE, notes)
    ids = [] if isinstance(frame.columns, pd.RangeIndex) else list(map(str, frame.columns))
    return Records(SOURCE, frame.to_numpy(float, copy=True, na_value=np.nan), ids, dates)


def records_of(values: Any, settings: DataSection, notes: list[str]) -> Records:
    try:
        if isinstance(values, xr.DataArray):
            values, settings = values.to_dataset(name="values"), settings.model_copy(update={"variable": None})
        if isinstance(values, xr.Dataset):
            return from_labelled(values, settings, SOURCE)
        if isinstance(values, pd.DataFrame):
            return _of_frame(values, settings, notes)
        if np.ndim(values) != 2:
            raise InputError("data.values must be a file's path, or a table or array of days by sites.")
        return Records(SOURCE, np.ma.array(values, dtype=float, copy=True).filled(np.nan), [], [])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"data.values must hold numbers, as days by sites: {error}.") from None


def sites_table(sites: Any, settings: DataSection) -> pd.DataFrame:
    """The index has the ids, or else counts the rows."""
    if not isinstance(sites, pd.DataFrame | dict):
        if np.ndim(sites) != 2 or np.shape(sites)[1] != 2:
            raise InputError("The sites must be a file's path, a table, or an array of x and y with one row a site.")
        return pd.DataFrame(np.asarray(sites), columns=["x", "y"])
    table = pd.DataFrame(sites)
    is_labelled = not isinstance(table.index, pd.RangeIndex) and "site" not in table.columns
    if not is_labelled and (site := site_column(list(table.columns), settings)) is not None:
        table = table.set_index(table.columns[site])
    return (
        table
        if isinstance(table.index, pd.RangeIndex) and table.index.name is None
        else table.set_axis(list(map(str, table.index)))
    )
