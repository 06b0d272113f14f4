"""Ranks fits to the same data."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.analysis.fitted import Fitted, RunSource, as_run
from hpcgsm.analysis.record import check_record
from hpcgsm.analysis.scores import FOLDS, Scorer, moving_edges
from hpcgsm.base.arrays import Array, Indices, evenly_chosen
from hpcgsm.base.errors import InputError, warn
from hpcgsm.parallel.pool import Pool
from hpcgsm.store.names import MANIFEST
from hpcgsm.store.run import Run

TILE_DAYS = 400
MANY_SITES, MOST_VALUES, FEWEST_DAYS = 1000, 3_000_000, 30
BLOCK_DAYS, FEWEST_BLOCKS = 10, 30  # a standard error is that of sums over blocks, since neighbouring days are alike


def opened_runs(sources: Sequence[RunSource]) -> Iterator[Run]:
    """A folder of run directories, such as a grid's, stands for them all."""
    for source in sources:
        is_folder = not (isinstance(source, Run) or (Path(source) / MANIFEST).exists())
        inside = sorted(Path(str(source)).glob(f"*/{MANIFEST}")) if is_folder else []
        yield from (Run(path.parent) for path in inside) if inside else [as_run(source)]


def _require_same_data(first: Fitted, other: Fitted) -> None:
    def thresholds(fitted: Fitted) -> Array:
        return fitted.problem.censored.observed.censored.sum(axis=0)[np.argsort(fitted.problem.dataset.sites.ids)]

    pair = f"{first.directory} and {other.directory}"
    if first.problem.dataset.digest != other.problem.dataset.digest:
        raise InputError(f"{pair} were fitted to different data, so they cannot be compared.")
    if first.sign != other.sign:
        raise InputError(f"{pair} were fitted to different tails, so they cannot be compared.")
    is_same = np.array_equal(thresholds(first), thresholds(other))
    if first.problem.change or other.problem.change:
        is_same = first.problem.config.threshold == other.problem.config.threshold
        if first.problem.dataset.dates != other.problem.dataset.dates:
            raise InputError(f"{pair} were fitted to data with different dates, so they cannot be compared.")
    if not is_same:
        raise InputError(f"{pair} have different thresholds, so they cannot be compared.")


def _share_a_change(fits: Sequence[Fitted]) -> bool:
    """Only then are their likelihoods of the same values."""
    steady = [np.sort(np.nansum(own.problem.steady_values**2, axis=0)) for own in fits]
    return all(np.allclose(own, steady[0], rtol=1e-9, atol=0) for own in steady)


def most_days(sites: int) -> int:
    """With many sites, fewer days hold as many values."""
    return max(MOST_VALUES // sites, FEWEST_DAYS) if sites > MANY_SITES else sys.maxsize


def scoring_tasks(days: Indices) -> list[tuple[int, Indices]]:
    """Each day hides one fold of the sites."""
    by_fold = [days[fold::FOLDS] for fold in range(min(FOLDS, len(days)))]
    return [(fold, part) for fold, own in enumerate(by_fold) for part in np.array_split(own, -(-len(own) // TILE_DAYS))]


def standard_error(by_day: Array) -> float:
    """Gives the standard error of the sum of these terms (days,), by the method of batch means."""
    blocks = np.array_split(by_day - by_day.mean(), min(len(by_day), max(len(by_day) // BLOCK_DAYS, FEWEST_BLOCKS)))
    return float(np.std([block.sum() for block in blocks], ddof=1) * np.sqrt(len(blocks)))


def comparison(pool: Pool, opened: Sequence[Run], fits: Sequence[Fitted], days: int, seed: int) -> pd.DataFrame:
    """Gives the table of the runs, with the best score first."""
    for fitted in fits[1:]:
        _require_same_data(fits[0], fitted)
    values = fits[0].problem.dataset.values
    if len({fitted.problem.model.margins.has_density for fitted in fits}) > 1:
        warn("Rank margins have no density, so their DIC cannot be compared with the others'. Their score can.")
    chosen = evenly_chosen(len(values), min(days, most_days(values.shape[1])))
    tasks, count = scoring_tasks(chosen), (~np.isnan(values[chosen])).sum()
    order = np.argsort(np.concatenate([own for _, own in tasks]))
    edges = moving_edges(fits, chosen) if any(own.problem.change for own in fits) else [None] * len(fits)
    found = [
        np.hstack(list(pool.map(Scorer(fitted, seed, edges[number]), tasks, f"run {number + 1}/{len(fits)}")))[:, order]
        for number, fitted in enumerate(fits)
    ]
    best = max((score for score, _, _ in found), key=np.sum)
    rows = [
        {
            "run": os.path.relpath(run.directory),
            "model": run.config["model"]["name"],
            "score": score.sum(),
            "score_se": standard_error(score),
            "difference": (score - best).sum(),
            "difference_se": standard_error(score - best),
            "dic": (2 * mean - at_means).sum() / count,
            "effective_parameters": (mean - at_means).sum(),
            "aic": run.criteria.get("aic", np.nan),
            "converged": run.converged,
            "observed_passes": round(check.rungs[0].observed.sum()),
            "expected_passes": check.rungs[0].expected.sum(),
            "flagged_sites": check.flagged.sum(),
            "calibrated": not check.warnings,
        }
        for run, (score, mean, at_means), check in zip(opened, found, map(check_record, fits), strict=True)
    ]
    table = pd.DataFrame(rows).sort_values("score", ascending=False, ignore_index=True)
    if not _share_a_change(fits):
        warn("The runs differ in their trend or season, so only their scores can be compared.")
        table[["dic", "aic"]] = np.nan
    return table
