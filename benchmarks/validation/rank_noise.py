"""What the noise of ranks does to the censored estimator's intervals, and to its test of beta = 0.

The data are HOT's, at 10 sites. Each data set has one replicate of each bootstrap, and these are pooled over the data
sets (Giacomini, Politis and White 2013). It exits with status 1 if the null bootstrap clearly rejects too often.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.replicates import run_study
from benchmarks.validation.hot_table import NAMES, simulate
from hpcgsm.estimators.estimator import BETA_ZERO, NULL_FREE, NULL_HELD, REPLICATE, Refit
from hpcgsm.estimators.findings import Findings
from hpcgsm.estimators.objective import Tiles
from hpcgsm.estimators.search import maximise
from hpcgsm.estimators.space import Space

SITES, LEVEL, SMALLEST_P = 10, 0.05, 1e-3
CASES = ["beta=0,range=0.5", "beta=1,range=0.5"]


def replicate(case: str, number: int) -> dict[str, Any]:
    estimator, exact, truth = simulate(case, number, SITES)
    ranked, known = (Tiles("censored", estimator.model, sample) for sample in (estimator.sample, exact))
    found = estimator.estimate(ranked)
    summary = Findings(estimator, found, estimator.covariance(ranked, found.values), None, {}).summary()
    again = estimator.refit(Refit(REPLICATE, number), found.values)
    row: dict[str, Any] = {
        "error": [found.values[name] - truth[name] for name in NAMES],
        "shift": [again.values[name] - found.values[name] for name in NAMES],
        **{end: [summary.loc[name, end] - truth[name] for name in NAMES] for end in ("lower", "upper")},
    }
    if not truth["beta"]:
        null = estimator.refit(BETA_ZERO, found.values)
        free, held = (estimator.refit(Refit(kind, number), null.values) for kind in (NULL_FREE, NULL_HELD))
        spaces = estimator.space, Space(own for own in estimator.model.scalars if own.name != "beta")
        row["gain"] = found.log_likelihood - null.log_likelihood
        row["null gain"] = free.log_likelihood - held.log_likelihood if free.converged else np.inf
        row["exact gain"] = np.subtract(*(maximise(known, space, truth).log_likelihood for space in spaces))
    return row


def intervals(own: pd.DataFrame) -> pd.DataFrame:
    """A parameter on a limit has no interval from the curvature, and is left out of that row."""
    error, shift, lower, upper = (np.array(own[name].tolist()) for name in ("error", "shift", "lower", "upper"))
    low, high = np.quantile(shift, [0.025, 0.975], axis=0)
    rows = {
        "curvature covers": ((lower <= 0) & (upper >= 0)).sum(axis=0) / np.isfinite(lower).sum(axis=0),
        "bootstrap covers": ((error + low <= 0) & (error + high >= 0)).mean(axis=0),
        "bootstrap's SD over the true one": shift.std(axis=0) / error.std(axis=0),
    }
    return pd.DataFrame(rows, NAMES).T


def judge(table: pd.DataFrame) -> bool:
    cases = {f"{case}, n={len(own)}": intervals(own) for case, own in table.groupby("case")}
    print(pd.concat(cases).to_string(float_format="{:.2f}".format))
    if "gain" not in table:
        return True
    gain, null, exact = table[["gain", "null gain", "exact gain"]].dropna().to_numpy().T
    critical = stats.norm.isf(LEVEL) ** 2 / 2
    simulated = np.quantile(null, 1 - LEVEL, method="higher")
    print(f"At a level of {LEVEL}, beta = 0 is rejected in this share of the data sets:")
    print(f"{np.mean(gain > critical):.3f} by the chi-squared, and {np.mean(exact > critical):.3f} with true margins;")
    print(f"{np.mean(gain > simulated):.3f} by the null bootstrap, in which {np.isinf(null).sum()} fits failed.")
    print(f"They ask for gains of {critical:.2f} and {simulated:.2f}.")
    counts = [[np.sum(own > simulated), np.sum(own <= simulated)] for own in (gain, null)]
    return bool(stats.fisher_exact(counts, alternative="greater").pvalue > SMALLEST_P)


if __name__ == "__main__":
    sys.exit(run_study("rank_noise", __doc__, CASES, 100, replicate, judge))
