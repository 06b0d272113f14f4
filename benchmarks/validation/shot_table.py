"""SHOT's Table 1 and Figure 5, on the paper's 195 sites by 2,440 days, and the reasons why tau comes out low.

The data are simulated in plain NumPy, but for the SPDE's correlation. The design "few" has a tenth of the days. The
other cases refit a design's data with something changed. It exits with status 1 if the intervals of chi cover clearly
less than they should.
"""

import sys
import tempfile
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import plain
from benchmarks.common.replicates import generator, posterior_draws, run_study, under_an_exceedance
from benchmarks.validation import bangladesh
from hpcgsm.model.mixtures.laws.shot import chi_of_process
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config

TRUTH = {"mu": 0.0, "tau": 10.0, "range": 0.946, "ratio": 0.9, "gamma": 5.0}  # mu is the error where it is least
PRINTED = {
    "K=9": [(-0.006, 0.021), (9.678, 0.223), (0.954, 0.013), (0.901, 0.002), (5.075, 0.095)],
    "K=25": [(0.020, 0.043), (9.764, 0.218), (0.951, 0.013), (0.901, 0.002), (4.979, 0.100)],
}
COVARIATES = ["x", "y", "elev"]
SQUARES = [f"{name}_squared" for name in COVARIATES]
DESIGNS = {"K=9": (9, 2440), "K=25": (25, 2440), "few": (25, 244)}  # knots and days
CASES = {
    **{design: design for design in DESIGNS},
    **dict.fromkeys(["flat", "squares", "exact", "squares,exact"], "K=25"),
    **dict.fromkeys(["nine,squares", "nine,exact", "nine,squares,exact"], "K=9"),
    **dict.fromkeys(["few,flat", "few,squares"], "few"),
}
"""flat: no prior on mu. squares: the covariates that made mu. exact: each threshold just under an exceedance."""
DRAWS, PAIRS, LARGEST_Z = 60, 20, 3.5


def make_problem(case: str, values: np.ndarray, sites: pd.DataFrame) -> Problem:
    knots, days = DESIGNS[CASES[case]]
    threshold = under_an_exceedance(days // 20, days) if "exact" in case else 0.95
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.DataFrame(bangladesh.knots(knots), columns=["x", "y"]).to_csv(file.name, index=False)
        config = {
            "data": {"values": values, "sites": sites, "threshold": threshold},
            "model": {"knots": file.name},
            "field": bangladesh.MESH,
            "margins": {"covariates": SQUARES if "squares" in case else COVARIATES},
            "fixed": {"tau_mu": 1e-4} if "flat" in case else {},
        }
        return build_problem(load_config(config))


def chi(problem: Problem, basis: np.ndarray, values: dict[str, Any]) -> np.ndarray:
    """Of every pair of sites."""
    first, second = np.triu_indices(len(basis), 1)
    rho = problem.model.field.whole_correlation(values)[first, second]
    return chi_of_process(basis[first], basis[second], rho, values["gamma"])


def replicate(case: str, number: int) -> dict[str, Any]:
    rng, sites, days = generator(CASES[case], number), bangladesh.sites(), DESIGNS[CASES[case]][1]
    sites[SQUARES] = stats.zscore(sites[COVARIATES].to_numpy()) ** 2
    mu = 5 + 0.25 * sites[SQUARES].to_numpy().sum(axis=1)
    blank = make_problem(case, rng.random((days, len(sites))), sites)
    assert blank.knots is not None
    basis = plain.wendland(sites[["x", "y"]].to_numpy(), blank.knots.coordinates, blank.knots.radius)
    z = rng.standard_normal((days, len(sites))) @ np.linalg.cholesky(blank.model.field.whole_correlation(TRUTH)).T
    scale = (1 + rng.pareto(TRUTH["gamma"], (days, basis.shape[1]))) @ basis.T ** (1 / TRUTH["gamma"])

    draws = posterior_draws(make_problem(case, mu + scale * z / np.sqrt(TRUTH["tau"]), sites), DRAWS)
    draws["mu"] = (draws["mu"] - mu)[:, mu.argmin()]
    row: dict[str, Any] = {name: draws[name].tolist() for name in TRUTH}
    if case in PRINTED:
        true = chi(blank, basis, TRUTH)
        dependent = np.flatnonzero(true > 0.01)
        pairs = dependent[np.argsort(true[dependent])[np.linspace(0, len(dependent) - 1, PAIRS).astype(int)]]
        found = [chi(blank, basis, {name: draws[name][draw] for name in TRUTH}) - true for draw in range(DRAWS)]
        row["chi"] = np.array(found)[:, pairs].T.tolist()
    return row


def mean_and_error(numbers: np.ndarray) -> tuple[float, float]:
    return numbers.mean(), numbers.std(ddof=1) / np.sqrt(len(numbers))


def coverage(errors: np.ndarray) -> np.ndarray:
    """With the draws on the last axis. So few give normal intervals better than they do quantiles."""
    return np.abs(errors.mean(axis=-1)) < stats.norm.ppf(0.975) * errors.std(axis=-1, ddof=1)


def judge(table: pd.DataFrame) -> bool:
    rows, is_covered = {}, True
    means = table[list(TRUTH)].map(np.mean)
    for case, own in table.groupby("case", sort=False):
        for index, (name, true) in enumerate(TRUTH.items()):
            draws = np.array(own[name].tolist())
            row = dict(zip(["mean", "error"], mean_and_error(draws.mean(axis=1)), strict=True))
            row |= {"n": len(own), "SD": draws.std(axis=1, ddof=1).mean(), "scatter": draws.mean(axis=1).std(ddof=1)}
            row["covers"] = coverage(draws - true).mean()
            if case in PRINTED:
                row |= dict(zip(["SHOT's mean", "SHOT's SD"], PRINTED[case][index], strict=True))
            elif case not in DESIGNS and CASES[case] in means.index:
                change = (means.loc[case, name] - means.loc[CASES[case], name]).dropna().to_numpy()
                row |= dict(zip(["change", "its error"], mean_and_error(change), strict=True))
            rows[case, name] = row
        if case in PRINTED:
            errors = np.array(own["chi"].tolist())
            covered, error = mean_and_error(coverage(errors).mean(axis=1))
            half = stats.norm.ppf(0.975) * errors[:, -1].std(axis=1, ddof=1).mean()
            print(f"{case}: chi is covered {covered:.3f} ({error:.3f}) of the time. The largest has +-{half:.4f}.")
            is_covered &= covered > 0.95 - LARGEST_Z * max(error, np.sqrt(0.95 * 0.05 / errors[..., 0].size))
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.4g}".format, na_rep=""))
    return bool(is_covered)


if __name__ == "__main__":
    sys.exit(run_study("shot", __doc__, CASES, 20, replicate, judge))
