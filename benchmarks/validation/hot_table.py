"""HOT's Table 1: the bias, standard deviation and RMSE of the censored estimator, on 15 sites by 1,000 days.

The data are simulated in plain NumPy, and the margins are ranks. Each z is the difference from the printed figure over
the two studies' Monte Carlo errors and the table's rounding. To explain a difference, the same data are also fitted
by searches that start at the truth: with ranks, with the true margins, and with ranks but stopped early. It exits with
status 1 if the second is clearly biased, or errs clearly more than the information allows, or a separate likelihood
disagrees.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import hpcgsm
from benchmarks.common import hot_likelihood
from benchmarks.common.replicates import estimator_of, generator, point_estimate, run_study
from hpcgsm.estimators.estimator import Estimator
from hpcgsm.estimators.objective import Tiles
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.search import maximise

SITES, DAYS, PRINTED_REPLICATES = 15, 1000, 500
NAMES = ["range", "smoothness", "beta", "gamma"]
# By beta and range: 100 times the absolute bias, the standard deviation and the RMSE of each of NAMES.
PRINTED = {
    (0.0, 0.5): [(4, 5, 8, 11), (9, 7, 8, 23), (10, 9, 12, 25)],
    (0.0, 1.0): [(12, 7, 11, 19), (19, 6, 10, 27), (22, 9, 15, 33)],
    (0.5, 0.5): [(4, 2, 8, 25), (10, 7, 23, 51), (11, 7, 24, 57)],
    (0.5, 1.0): [(15, 4, 3, 24), (25, 5, 31, 73), (29, 7, 31, 77)],
    (1.0, 0.5): [(5, 2, 27, 64), (10, 6, 44, 97), (11, 7, 51, 116)],
    (1.0, 1.0): [(14, 3, 18, 58), (23, 5, 53, 108), (27, 6, 56, 123)],
}
CASES = {f"beta={beta:g},range={length:g}": (beta, length) for beta, length in PRINTED}
SEARCHES = ["hpcgsm", "from the truth", "true margins", "stopped early"]
EVALUATIONS, SIMPLEX = 70, 0.1  # of the search that stops early
OTHER_MODE, LARGEST_GAP = 0.02, 1.0  # differences in the log-likelihood
THRESHOLD, NUDGE, LARGEST_Z, RESAMPLES = 0.95, 1e-5, 3.5, 2000


def simulate(case: str, number: int, sites: int = SITES) -> tuple[Estimator, Sample, dict[str, float]]:
    """The estimator with ranks, the same data with their true margins, and the truth."""
    (beta, length), rng = CASES[case], generator(case, number)
    places, exponential = rng.random((sites, 2)), rng.standard_exponential((DAYS, 1))
    scale = (1 + beta * exponential) ** (1 / beta) if beta else np.exp(exponential)
    z = rng.standard_normal((DAYS, sites)) @ np.linalg.cholesky(np.exp(-cdist(places, places) / length)).T
    config = {
        "data": {"values": scale * z, "sites": places, "threshold": THRESHOLD},
        "model": {"name": "hot", "estimate": ["beta"]},
        "field": {"kind": "powered-exponential"},
        "inference": {"method": "censored"},
    }
    estimator = estimator_of(config)
    truth = {**estimator.model.fixed, **dict(zip(NAMES, [length, 1, beta, 1], strict=True))}
    uniform = np.maximum(hpcgsm.mixture("hot", beta=beta, gamma=1).cdf(scale * z), THRESHOLD)
    return estimator, Sample(special.logit(uniform), uniform == THRESHOLD, True), truth


def stopped_early(objective: Tiles, truth: dict[str, float]) -> dict[str, float]:
    """Nelder and Mead's search from the truth, with the first simplex of R's optim."""
    start, tried = np.array([truth[name] for name in NAMES], float), []

    def depth(at: np.ndarray) -> float:
        values = truth | dict(zip(NAMES, at, strict=True))
        is_allowed = min(values["range"], values["gamma"]) > 0 and 0 < values["smoothness"] <= 2 and values["beta"] >= 0
        tried.append((-objective(values).sum() if is_allowed else 1e35, values))
        return tried[-1][0]

    options = {"initial_simplex": np.vstack([start, start + SIMPLEX * np.eye(len(start))]), "maxfev": EVALUATIONS}
    optimize.minimize(depth, start, method="Nelder-Mead", options=options)
    return min(tried, key=lambda pair: pair[0])[1]


def replicate(case: str, number: int) -> dict[str, Any]:
    estimator, exact, truth = simulate(case, number)
    ranked, known = (Tiles("censored", estimator.model, sample) for sample in (estimator.sample, exact))
    found = [point_estimate(estimator), *(maximise(own, estimator.space, truth).values for own in (ranked, known))]
    found.append(stopped_early(ranked, truth))
    scores = np.array([known(truth | {name: truth[name] + NUDGE}) - known(truth) for name in NAMES]) / NUDGE
    row = {search: [own[name] - truth[name] for name in NAMES] for search, own in zip(SEARCHES, found, strict=True)}
    row["shortfall"] = ranked(found[1]).sum() - ranked(truth | found[0]).sum()
    return row | {"converged": found[0]["converged"], "information": (scores @ scores.T).tolist()}


def measures(errors: np.ndarray) -> np.ndarray:
    """Over the last axis but one."""
    return 100 * np.array([np.abs(errors.mean(-2)), errors.std(-2, ddof=1), np.sqrt(np.square(errors).mean(-2))])


def beside_the_paper(errors: np.ndarray, printed: np.ndarray) -> pd.DataFrame:
    again = np.random.default_rng(0).integers(len(errors), size=(RESAMPLES, len(errors)))
    found, error = measures(errors), measures(errors[again]).std(axis=1)
    z = (found - printed) / np.sqrt(error**2 * (1 + len(errors) / PRINTED_REPLICATES) + 1 / 12)
    parts = {"here": found, "error": error, "HOT": printed, "z": z}
    columns = pd.MultiIndex.from_product([["bias", "sd", "rmse"], parts])
    return pd.DataFrame(np.transpose(list(parts.values()), (2, 1, 0)).reshape(len(NAMES), -1), NAMES, columns)


def confirm_the_wildest(case: str, errors: pd.Series) -> bool:
    """That the likelihood is right at the truth, and at the estimate whose range is furthest out."""
    number = errors.map(lambda own: own[0]).idxmax()[1]
    estimator, _, truth = simulate(case, number)
    ranked, gaps = Tiles("censored", estimator.model, estimator.sample), []
    distance = cdist(estimator.model.field.coordinates, estimator.model.field.coordinates)
    for label, shift in ("truth", np.zeros(len(NAMES))), ("estimate", errors[case, number]):
        at = truth | {name: truth[name] + own for name, own in zip(NAMES, shift, strict=True)}
        correlation = np.exp(-((distance / at["range"]) ** at["smoothness"]))
        plain = hot_likelihood.log_likelihood(
            estimator.observed.values, THRESHOLD, correlation, at["beta"], at["gamma"]
        )
        gaps.append(ranked(at).sum() - plain)
        print(f"{case}: at the {label}, range {at['range']:.2f}, SciPy finds {plain:.2f} and hpcgsm {gaps[-1]:+.2f}")
    return bool(np.abs(gaps).max() < LARGEST_GAP)


def judge(table: pd.DataFrame) -> bool:
    tables, bounds, p_values, confirmed = {}, {}, [], []
    for case, own in table.groupby("case", sort=False):
        found = {search: np.array(own[search].tolist()) for search in SEARCHES}
        tables |= {(case, name): beside_the_paper(found[name], np.array(PRINTED[CASES[case]])) for name in found}
        confirmed.append(confirm_the_wildest(case, own["hpcgsm"]))
        bound = np.sqrt(np.diag(np.linalg.inv(np.mean(own["information"].tolist(), axis=0))))
        bounds[case] = [len(own), *100 * bound]
        if CASES[case][0]:  # at beta = 0, the boundary bends every estimate's law
            errors = found["true margins"]
            for beyond in (errors > 0, errors < 0, np.abs(errors) > stats.norm.ppf(0.75) * bound):
                p_values += list(stats.binom.sf(beyond.sum(axis=0) - 1, len(own), 0.5))
    print(pd.concat(tables).to_string(float_format="{:.1f}".format))
    print("100 times the least standard deviations that the true margins allow (Cramer and Rao):")
    print(pd.DataFrame(bounds, ["n", *NAMES]).T.to_string(float_format="{:.0f}".format))
    higher, lower = ((side * table["shortfall"] > OTHER_MODE).sum() for side in (-1, 1))
    print(f"hpcgsm found a higher mode than the search from the truth {higher} times, and a lower one {lower} times.")
    print(f"{table['converged'].eq(False).sum()} searches did not converge, and are kept.")
    return all(confirmed) and bool(min(p_values, default=1) > stats.norm.sf(LARGEST_Z))


if __name__ == "__main__":
    sys.exit(run_study("hot", __doc__, CASES, 100, replicate, judge))
