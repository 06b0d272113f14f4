"""`robust.nc`: what robust intervals need of a fit, and once it has finished, what they and the record say of it."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.scores import ScorePlan, ScoreSums
from hpcgsm.store.names import ROBUST, ROBUST_COLUMNS, SCORE_SUMS
from hpcgsm.store.netcdf import read_netcdf, write_sealed


class Review(NamedTuple):
    """It is made when a fit finishes."""

    columns: pd.DataFrame
    """These are the summary's robust columns, by parameter."""
    warnings: list[str]


class Evidence(NamedTuple):
    """MCMC has `sums`. A likelihood estimator has the `influence` (blocks, parameters), if it could find it."""

    plan: ScorePlan
    sums: ScoreSums | None = None
    influence: Array | None = None
    review: Review | None = None


def write_evidence(directory: Path, evidence: Evidence) -> None:
    plan, sums, influence, review = evidence
    stored = xr.Dataset({"block_of_day": ("day", plan.block_of_day), "odds": ("knot", plan.odds)})
    for name, own in sums._asdict().items() if sums else ():
        stored[SCORE_SUMS[name][0]] = ("half", *SCORE_SUMS[name][1:]), own
    if influence is not None:
        stored["influence"] = ("block", "coordinate"), influence
    if review:
        stored["parameter"] = np.array(review.columns.index, object)
        stored.update({name: ("parameter", review.columns[name].to_numpy(float)) for name in ROBUST_COLUMNS})
        stored.attrs["warnings"] = json.dumps(review.warnings)
    write_sealed(directory / ROBUST, stored)


def read_evidence(directory: Path) -> Evidence | None:
    """A run has none during warm-up, nor if the first release made it."""
    if not (directory / ROBUST).exists():
        return None
    stored, sums, review = read_netcdf(directory / ROBUST, needs_seal=True), None, None
    if "half" in stored.dims:
        sums = ScoreSums(**{name: stored[own[0]].values for name, own in SCORE_SUMS.items()})
    if "warnings" in stored.attrs:
        columns = pd.DataFrame({name: stored[name].values for name in ROBUST_COLUMNS}, stored["parameter"].values)
        review = Review(columns, json.loads(stored.attrs["warnings"]))
    influence = stored["influence"].values if "influence" in stored else None
    return Evidence(ScorePlan(stored["block_of_day"].values, stored["odds"].values), sums, influence, review)


def with_robust_columns(summary: pd.DataFrame, review: Review | None) -> pd.DataFrame:
    return summary.join(review.columns) if review else summary
