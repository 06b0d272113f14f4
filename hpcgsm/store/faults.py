"""Stored runs that a fault of an earlier release has left wrong."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from hpcgsm.base.errors import InputError
from hpcgsm.store.names import SETUP
from hpcgsm.store.netcdf import read_netcdf
from hpcgsm.store.seals import DamagedError


def distorted_margins_warning(setup: xr.Dataset) -> str | None:
    """With a shape held, hpcgsm 0.1.0 kept the margins' prior SDs as integers, and so rounded their penalties."""
    if "margin_prior_sd" not in setup or setup["margin_prior_sd"].dtype.kind == "f":
        return None
    if not any(": spline " in term or ": site " in term for term in setup["term"].values):
        return None
    return (
        "An earlier hpcgsm rounded the penalties of this run's margins to whole numbers, which distorts them. "
        "Fit it again with --restart."
    )


def require_sound_margins(directory: Path) -> None:
    """More draws would be made under the corrected margins, and so from another posterior than the stored ones."""
    with suppress(DamagedError):
        if warning := distorted_margins_warning(read_netcdf(directory / SETUP, needs_seal=False)):
            raise InputError(f"{directory} cannot be resumed. {warning}")
