"""A configuration's data as a labelled array, for the user's own work."""

import xarray as xr

from hpcgsm.base.errors import warn
from hpcgsm.config.load import ConfigSource, read_config
from hpcgsm.data.dataset import load_dataset


def read_data(config: ConfigSource) -> xr.DataArray:
    """The values as they are read and selected, before any threshold or standardisation, by `day` and `site`.

    The coordinates are `date`, if there are dates, and `lon` and `lat`, or `x` and `y`, as they were given. A missing
    value is NaN.

    Args:
        config: The path of a TOML file, or a mapping of the same sections.
    """
    dataset = load_dataset(read_config(config).data)
    for text in dataset.warnings:
        warn(text)
    sites = dataset.sites
    places = zip(sites.axes, sites.as_given(sites.table, sites.source).T, strict=True)
    array = xr.DataArray(dataset.values, {"site": sites.ids}, ("day", "site"), "values")
    array = array.assign_coords({name: ("site", own) for name, own in places})
    array.attrs = {"units": dataset.units} if dataset.units else {}
    return array.assign_coords(date=("day", dataset.dates)) if dataset.dates else array
