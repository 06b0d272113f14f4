"""Estimates and convergence diagnostics (Vehtari et al. 2021, as ArviZ computes them)."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import listing
from hpcgsm.model import persistence
from hpcgsm.parallel.spread import Spread, in_turn

COLUMNS = ("estimate", "sd", "lower", "upper", "ess_bulk", "ess_tail", "rhat")
FEWEST_DRAWS = 8
BATCH = 400  # of the parameters; for fewer, the other ranks would take longer to import ArviZ than they save
BATCH_NUMBERS = 1_000_000

SCALAR_LIMITS = (1.01, 400)  # R-hat must be below, and bulk ESS above, these
# Among hundreds of sites some would miss those by chance. A vector's entries get this many times the
# excess of R-hat over 1, and this share of the ESS.
VECTOR_ALLOWANCE = (5, 0.25)


def diagnostics(draws: Array) -> tuple[float, float, float]:
    """Gives the bulk and tail effective sample sizes (ESS) and the rank-normalised split R-hat.

    The draws are (chains, draws). One chain's R-hat compares its parts.
    """
    from arviz_stats.base import array_stats

    if draws.shape[1] < FEWEST_DRAWS or np.ptp(draws) == 0:
        return np.nan, np.nan, np.nan
    chains = draws if len(draws) > 1 else draws[0, draws.shape[1] % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(array_stats.ess(draws, method="bulk")), float(tail), float(array_stats.rhat(chains))


def _row(draws: Array) -> tuple[float, ...]:
    sd = draws.std(ddof=1) if draws.size > 1 else np.nan
    return draws.mean(), sd, *np.quantile(draws, [0.025, 0.975]), *diagnostics(draws)


def summarize(named: Iterable[tuple[str, Array]], spread: Spread = in_turn) -> pd.DataFrame:
    """Gives the mean, standard deviation, central 95% interval and diagnostics of each array (chains, draws)."""
    rows: dict[str, tuple[float, ...]] = {}
    batch: dict[str, Array] = {}
    for name, draws in named:
        batch[name] = np.array(draws)
        if len(batch) == BATCH or len(batch) * draws.size > BATCH_NUMBERS:
            rows |= zip(batch, spread(_row, list(batch.values())), strict=True)
            batch = {}
    rows |= {name: _row(draws) for name, draws in batch.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(COLUMNS)).rename_axis("parameter")


def _held_entries(draws: xr.DataArray) -> Iterable[Array]:
    return [draws.values] if draws.ndim == 2 else np.moveaxis(draws.values, 2, 0)


def components(
    posterior: xr.Dataset, entries: Callable[[xr.DataArray], Iterable[Array]] = _held_entries
) -> Iterable[tuple[str, Array]]:
    """Yields the scalars, and then each entry of the other parameters, named as in `mu[site]`."""
    for name, draws in sorted(posterior.data_vars.items(), key=lambda item: (item[1].ndim, item[1].size)):
        names = [str(name)] if draws.ndim == 2 else [f"{name}[{label}]" for label in draws[draws.dims[2]].values]
        yield from zip(names, entries(draws), strict=True)


def unconverged(summary: pd.DataFrame, limits: tuple[float, float] = SCALAR_LIMITS) -> list[str]:
    """Gives the parameters that miss their limits. A diagnostic that could not be computed misses."""
    summary = summary.drop(index=list(persistence.NAMES), errors="ignore")  # no chain samples them
    is_entry = summary.index.astype(str).str.endswith("]")
    of_entries = 1 + (limits[0] - 1) * VECTOR_ALLOWANCE[0], limits[1] * VECTOR_ALLOWANCE[1]
    rhat_limit, ess_limit = np.where(is_entry[:, None], of_entries, limits).T
    return list(summary.index[~((summary["rhat"] < rhat_limit) & (summary["ess_bulk"] > ess_limit))])


def convergence_warning(summary: pd.DataFrame) -> str | None:
    if not (failing := unconverged(summary)):
        return None
    return (
        f"The chains have not converged, so do not rely on these estimates. R-hat is too high or bulk ESS too low "
        f"for {listing(failing, 6)} (the limits are {SCALAR_LIMITS[0]} and {SCALAR_LIMITS[1]}). "
        "Raise inference.draws and run fit again to continue the chains."
    )
