"""Arrays, pandas and xarray objects as the tables that files give."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.data.tables import TIME_NAMES
from hpcgsm.errors import InputError, suggestion


def _from_xarray(data: xr.Dataset | xr.DataArray, variable: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    if isinstance(data, xr.Dataset):
        names = [str(name) for name in data.data_vars]
        variable = variable or (names[0] if len(names) == 1 else "")
        if variable not in names:
            raise InputError(f"data.variable must name one of the Dataset's variables. {suggestion(variable, names)}")
        data = data[variable]
    times = [name for name in data.dims if str(name).lower() in TIME_NAMES]
    if data.ndim != 2 or len(times) != 1:
        raise InputError(f"data.values needs two dimensions, one of them called time or date; it has {data.dims}.")
    data = data.transpose(times[0], ...)
    along_sites = {str(name): c.values for name, c in data.coords.items() if c.dims == data.dims[1:]}
    ids = data[data.dims[1]].values
    return pd.DataFrame(data.values, data[times[0]].values, ids), pd.DataFrame({**along_sites, "site": ids})


def values_table(values: Any, variable: str | None) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Numbers by day and site, and a table of the sites if the object carries one."""
    sites = None
    try:
        if isinstance(values, xr.Dataset | xr.DataArray):
            values, sites = _from_xarray(values, variable)
        if not isinstance(values, pd.DataFrame):
            if np.ndim(values) != 2:
                raise InputError("data.values must be a file's path, or a table or array of days by sites.")
            values = pd.DataFrame(np.ma.asarray(values, dtype=float).filled(np.nan))
        elif len(values.columns) and str(values.columns[0]).lower() in TIME_NAMES:
            values = values.set_index(values.columns[0])
        return values.astype(float), sites
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"data.values must hold numbers: {error}.") from None


def sites_table(sites: Any) -> pd.DataFrame:
    if isinstance(sites, pd.DataFrame):
        labelled = not isinstance(sites.index, pd.RangeIndex) and "site" not in sites.columns
        return sites.rename_axis("site").reset_index() if labelled else sites
    if isinstance(sites, dict):
        return pd.DataFrame(sites)
    if np.ndim(sites) != 2 or np.shape(sites)[1] != 2:
        raise InputError("data.sites must be a file's path, a table, or an array of x and y with one row a site.")
    return pd.DataFrame(np.asarray(sites), columns=["x", "y"])
