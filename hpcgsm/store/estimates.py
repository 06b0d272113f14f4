"""What a likelihood estimator leaves: `estimate.json` and `profile.csv`, beside the files that MCMC writes too."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from hpcgsm.analysis.summary import summarize
from hpcgsm.store.draws import Draws
from hpcgsm.store.files import replacing, write_json
from hpcgsm.store.results import label_draws, write_posterior, write_summary

NAME, PROFILE = "estimate.json", "profile.csv"


class Estimates(NamedTuple):
    summary: pd.DataFrame
    draws: xr.Dataset
    criteria: dict[str, Any]
    warnings: list[str]


def write_estimates(
    directory: Path, setup: xr.Dataset, summary: pd.DataFrame, draws: Draws, profiles: pd.DataFrame, facts: Any
) -> None:
    """`estimate.json` goes last, so the others exist if it does."""
    write_posterior(directory, label_draws(draws, setup), setup, [draws])
    write_summary(directory, summary)
    if len(profiles):
        with replacing(directory / PROFILE) as scratch:
            profiles.to_csv(scratch, index=False)
    write_json(directory / NAME, facts)


def read_estimates(directory: Path) -> Estimates:
    """They are empty until the search has ended."""
    if not (directory / NAME).exists():
        return Estimates(summarize([]), xr.Dataset(), {}, [])
    with (directory / "posterior.nc").open("rb") as file:
        draws = xr.load_dataset(file, engine="h5netcdf", group="posterior")
    summary = pd.read_csv(directory / "summary.csv", index_col="parameter")
    return Estimates(summary.astype(float), draws, **json.loads((directory / NAME).read_text()))
