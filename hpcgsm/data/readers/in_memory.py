"""Arrays, pandas and xarray objects as what files give."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import clocks_in, parse_stamps
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.arrays.labelled import from_labelled
from hpcgsm.data.readers.arrays.times import stamps_of_labels
from hpcgsm.data.readers.coordinates import with_plain_coordinates
from hpcgsm.data.readers.records import Records
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.tables.columns import site_column

SOURCE = "data.values"


def _of_frame(frame: pd.DataFrame, request: Request) -> Records:
    if frame.shape[1] and headers.has_role(frame.columns[0], "date", "year", "day"):
        frame = frame if frame.columns[0] in request.listed.ids else frame.set_index(frame.columns[0])
    dates = stamps_of_labels(frame.index)
    if not dates and pd.api.types.is_string_dtype(frame.index):
        dates = parse_stamps(list(frame.index), "row", request.settings.date_order, SOURCE, request.notes)
    ids = [] if isinstance(frame.columns, pd.RangeIndex) else list(map(str, frame.columns))
    is_in_utc = str(getattr(frame.index, "tz", "")) == "UTC"
    values = frame.to_numpy(float, copy=True, na_value=np.nan)
    return Records(SOURCE, values, ids, dates, clocks=clocks_in(dates), is_in_utc=is_in_utc)


def records_of(values: Any, request: Request) -> Records:
    try:
        if isinstance(values, xr.DataArray):
            request = replace(request, settings=request.settings.model_copy(update={"variable": "values"}))
            values = values.to_dataset(name="values")
        if isinstance(values, xr.Dataset):
            return from_labelled(values, File(Path(), SOURCE), "an xarray object", request)
        if isinstance(values, pd.DataFrame):
            return _of_frame(values, request)
        if np.ndim(values) != 2:
            raise InputError("data.values must be a file's path, or a table or array of days by sites.")
        return Records(SOURCE, np.ma.array(values, dtype=float, copy=True).filled(np.nan), [], [])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"data.values must hold numbers, as days by sites: {error}.") from None


def sites_table(sites: Any, settings: DataSection, notes: list[str]) -> pd.DataFrame:
    """The index has the ids, or else counts the rows."""
    if not isinstance(sites, pd.DataFrame | dict):
        if np.ndim(sites) != 2 or np.shape(sites)[1] != 2:
            raise InputError("The sites must be a file's path, a table, or an array of x and y with one row a site.")
        return pd.DataFrame(np.asarray(sites), columns=["x", "y"])
    table = pd.DataFrame(sites)
    is_labelled = not isinstance(table.index, pd.RangeIndex) and "site" not in table.columns
    if not is_labelled and (site := site_column(list(table.columns), settings)) is not None:
        table = table.set_index(table.columns[site])
    table = with_plain_coordinates(table, settings, "data.sites", notes)
    return (
        table
        if isinstance(table.index, pd.RangeIndex) and table.index.name is None
        else table.set_axis(list(map(str, table.index)))
    )
