"""HOT's Table 1: the bias, standard deviation and RMSE of the censored estimator, on 15 sites by 1,000 days.

The data are simulated in plain NumPy, and the margins are ranks. Each z is the difference from the printed figure over
the two studies' Monte Carlo errors and the table's rounding. It exits with status 1 if an RMSE is clearly the larger.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from replicates import generator, point_estimate, run_study
from scipy.spatial.distance import cdist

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
LARGEST_Z, RESAMPLES = 3.5, 2000


def replicate(case: str, number: int) -> dict[str, Any]:
    (beta, length), rng = CASES[case], generator(case, number)
    places, exponential = rng.random((SITES, 2)), rng.standard_exponential((DAYS, 1))
    scale = (1 + beta * exponential) ** (1 / beta) if beta else np.exp(exponential)
    z = rng.standard_normal((DAYS, SITES)) @ np.linalg.cholesky(np.exp(-cdist(places, places) / length)).T
    config = {
        "data": {"values": scale * z, "sites": places, "threshold": 0.95},
        "model": {"name": "hot", "estimate": ["beta"]},
        "field": {"kind": "powered-exponential"},
        "inference": {"method": "censored"},
    }
    return point_estimate(config)


def measures(errors: np.ndarray) -> np.ndarray:
    """Over the last axis but one."""
    return 100 * np.array([np.abs(errors.mean(-2)), errors.std(-2, ddof=1), np.sqrt(np.square(errors).mean(-2))])


def judge(table: pd.DataFrame) -> bool:
    rows = {}
    for case, own in table.groupby("case", sort=False):
        beta, length = CASES[case]
        errors = own[NAMES].to_numpy(float) - [length, 1, beta, 1]
        again = np.random.default_rng(0).integers(len(own), size=(RESAMPLES, len(own)))
        found, error, printed = measures(errors), measures(errors[again]).std(axis=1), np.array(PRINTED[beta, length])
        z = (found - printed) / np.sqrt(error**2 * (1 + len(own) / PRINTED_REPLICATES) + 1 / 12)
        for column, name in enumerate(NAMES):
            rows[case, name] = {("", "n"): len(own), ("", "mean error"): 100 * errors[:, column].mean()} | {
                (measure, part): numbers[line, column]
                for line, measure in enumerate(["bias", "sd", "rmse"])
                for part, numbers in {"here": found, "error": error, "HOT": printed, "z": z}.items()
            }
    found = pd.DataFrame.from_dict(rows, orient="index")
    print(found.to_string(float_format="{:.1f}".format))
    print(f"{table['converged'].eq(False).sum()} searches did not converge, and are kept.")
    return bool((found["rmse", "z"] < LARGEST_Z).all())


if __name__ == "__main__":
    sys.exit(run_study("hot", __doc__, CASES, 100, replicate, judge))
