"""Estimates and convergence diagnostics (Vehtari et al. 2021, as ArviZ computes them)."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.arrays import Array
from hpcgsm.errors import listing

COLUMNS = ("estimate", "sd", "lower", "upper", "ess_bulk", "ess_tail", "rhat")
FEWEST_DRAWS = 8

# R-hat must be below, and bulk ESS above, these. Among hundreds of sites some would miss the
# scalars' limits by chance alone.
SCALAR_LIMITS = (1.01, 400)
VECTOR_LIMITS = (1.05, 100)


def diagnostics(draws: Array) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and R-hat of an array (chain, draw). One chain's R-hat compares its parts."""
    from arviz_stats.base import array_stats

    if draws.shape[1] < FEWEST_DRAWS or np.ptp(draws) == 0:
        return np.nan, np.nan, np.nan
    chains = draws if len(draws) > 1 else draws[0, draws.shape[1] % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(array_stats.ess(draws, method="bulk")), float(tail), float(array_stats.rhat(chains))


def summarize(named: Iterable[tuple[str, Array]]) -> pd.DataFrame:
    """Mean, standard deviation, central 95% interval and diagnostics of each array (chain, draw)."""
    rows = {
        name: (
            draws.mean(),
            draws.std(ddof=1) if draws.size > 1 else np.nan,
            *np.quantile(draws, [0.025, 0.975]),
            *diagnostics(draws),
        )
        for name, draws in named
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(COLUMNS)).rename_axis("parameter")


def components(posterior: xr.Dataset) -> Iterable[tuple[str, Array]]:
    """The scalars, then each entry of the other parameters, named as in `mu[site]`."""
    for name, draws in sorted(posterior.data_vars.items(), key=lambda item: (item[1].ndim, item[1].size)):
        if draws.ndim == 2:
            yield str(name), draws.values
        else:
            for i, label in enumerate(draws[draws.dims[2]].values):
                yield f"{name}[{label}]", draws.values[:, :, i]


def unconverged(summary: pd.DataFrame) -> list[str]:
    """The parameters that miss their limits. A diagnostic that could not be computed misses."""
    is_entry = summary.index.astype(str).str.endswith("]")
    rhat_limit, ess_limit = np.where(is_entry[:, None], VECTOR_LIMITS, SCALAR_LIMITS).T
    return list(summary.index[~((summary["rhat"] < rhat_limit) & (summary["ess_bulk"] > ess_limit))])


def convergence_warning(summary: pd.DataFrame) -> str | None:
    if not (failing := unconverged(summary)):
        return None
    return (
        f"The chains have not converged, so do not rely on these estimates. R-hat is too high or bulk ESS too low "
        f"for {listing(failing, 6)} (the limits are {SCALAR_LIMITS[0]} and {SCALAR_LIMITS[1]}). "
        "Raise inference.draws and run fit again to continue the chains."
    )
