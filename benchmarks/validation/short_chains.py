"""How far 25,000 sweeps of the published Gibbs sampler, which is what SHOT's study keeps, understate a posterior SD.

Both samplers fit the first 244 days of the simulated study, with the dense field, and each chain is cut into stretches.
It exits with status 1 if the two posteriors, pooled over their stretches, clearly differ.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.harness import HEADLINE, STUDY_CONFIG, first_days, require_shared_files, run_baseline
from benchmarks.common.replicates import posterior_draws, run_study
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

DAYS, STRETCHES, SWEEPS, DRAWS = 244, 2, 25_000, 400  # the last two in a stretch
ADAPTED, DISCARDED = 10_000, 35_000  # sweeps; gamma is still drifting when the adaptation ends
SMALLEST_P = 1e-3


def by_gibbs(seed: int, folder: Path) -> dict[str, np.ndarray]:
    path = folder / "draws.npz"
    run_baseline(iterations=DISCARDED + STRETCHES * SWEEPS, warmup=ADAPTED, days=DAYS, seed=seed, out=path)
    with np.load(path) as draws:
        return {name: draws[name][DISCARDED:] for name in HEADLINE}


def by_hpcgsm(seed: int, folder: Path) -> dict[str, np.ndarray]:
    settings = [first_days(DAYS, folder), "field.kind=matern", f"inference.seed={seed}"]
    problem = build_problem(load_config(STUDY_CONFIG, settings))
    return posterior_draws(problem, STRETCHES * DRAWS)


SAMPLERS = {"gibbs": by_gibbs, "hpcgsm": by_hpcgsm}


def replicate(case: str, number: int) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        draws = SAMPLERS[case](number, Path(folder))
    cut = {name: draws[name].reshape(STRETCHES, -1) for name in HEADLINE}
    return {name: np.transpose([own.mean(axis=1), own.std(axis=1)]).tolist() for name, own in cut.items()}


def compare(column: pd.Series) -> dict[str, float]:
    """Spreads are over the SD that hpcgsm finds. A stretch's is about its own mean, or else about hpcgsm's."""
    (means, sds), (our_means, our_sds) = (np.concatenate(column[case].tolist()).T for case in SAMPLERS)
    centre = our_means.mean()
    whole, our_whole = sds**2 + (means - centre) ** 2, our_sds**2 + (our_means - centre) ** 2
    sd = np.sqrt(our_whole.mean())
    return {
        "stretches": len(sds),
        "mean": centre,
        "SD": sd,
        "Gibbs's mean": means.mean(),
        "a stretch's SD": sds.mean() / sd,
        "its error": sds.mean() / sd * np.hypot(stats.sem(sds) / sds.mean(), stats.sem(our_sds) / sd),
        "pooled SD": np.sqrt(whole.mean()) / sd,
        "p of means": stats.ttest_ind(means, our_means, equal_var=False).pvalue,
        "p of SDs": stats.ttest_ind(whole, our_whole, equal_var=False).pvalue,
    }


def judge(table: pd.DataFrame) -> bool:
    if len(table.index.unique("case")) < len(SAMPLERS):
        raise SystemExit("The comparison needs both samplers.")
    found = pd.DataFrame({name: compare(table[name]) for name in HEADLINE}).T
    print(found.to_string(float_format="{:.4g}".format))
    return bool((found[["p of means", "p of SDs"]] > SMALLEST_P).all(axis=None))


if __name__ == "__main__":
    require_shared_files()
    sys.exit(run_study("short_chains", __doc__, SAMPLERS, 4, replicate, judge))
