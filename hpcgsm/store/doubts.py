"""Reasons to doubt a run's estimates that more draws or a longer search would not remove."""

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.estimators.collapse import collapse_warning
from hpcgsm.model.margins.units import warnings_after_fit
from hpcgsm.store.faults import distorted_margins_warning
from hpcgsm.store.manifest import Manifest

MOST_ASPECT = 3  # that a mesh resolves


def _of_mesh(estimates: dict[str, float], setup: xr.Dataset) -> str | None:
    if "resolved_ranges" not in setup.attrs:
        return None
    shortest, longest = setup.attrs["resolved_ranges"]
    length, stretch = estimates["range"], max(estimates.get("aspect", 1.0), 1 / estimates.get("aspect", 1.0))
    if stretch > MOST_ASPECT:
        return (
            f"The field is {stretch:.3g} times as long as it is wide, and above {MOST_ASPECT} the mesh does not "
            'keep it close to a Matern one. Set field.kind = "matern".'
        )
    shortest *= stretch**2
    if shortest <= length <= longest:
        return None
    remedy = "Lower field.mesh_edge" if length < shortest else "Raise field.mesh_extension"
    return (
        f"The range, {length:.3g}, is outside what the mesh resolves ({shortest:.3g} to {longest:.3g}), so the "
        f'field is no longer close to a Matern one. {remedy}, or set field.kind = "matern".'
    )


def _of_units(summary: pd.DataFrame, manifest: Manifest) -> list[str]:
    config = manifest.config
    if config["margins"]["kind"] != "linear" or config["data"]["standardize"] != "none":
        return []
    return warnings_after_fit(summary, manifest.identity.get("priors", {}))


def _of_an_unchecked_nugget(manifest: Manifest) -> list[str]:
    """The first release never tried an estimator's likelihood with a nugget, and only a fit can."""
    is_held = manifest.config["fixed"].get("ratio") == 1 and "ratio" not in manifest.identity["fixed"]
    text = (
        "This fit holds ratio at 1, and the hpcgsm that made it did not check whether the data have a nugget. "
        "Run the same fit again, which checks that."
    )
    return [text] if is_held and not manifest.is_sealed else []


def doubts(summary: pd.DataFrame, manifest: Manifest, setup: xr.Dataset) -> list[str]:
    found = [_of_mesh({**summary["estimate"], **manifest.config["fixed"]}, setup), distorted_margins_warning(setup)]
    return [*filter(None, found), *_of_units(summary, manifest), *_of_an_unchecked_nugget(manifest)]


def doubt_of_collapse(summary: pd.DataFrame, manifest: Manifest, setup: xr.Dataset) -> str | None:
    """Of a likelihood estimator. The first release did not look for one, and stored such fits as converged."""
    coordinates, config = np.column_stack([setup["x"], setup["y"]]), manifest.config
    return collapse_warning(dict(summary["estimate"]), config["fixed"], coordinates, config["field"]["kind"])
