"""LSM's Figures 2, 3 and S1 to S4: the two-step estimator from configuration A to D, and beside the full likelihood.

The data are simulated in plain NumPy. It exits with status 1 unless every error shrinks from each configuration to the
next but one, and no mean at the largest is further from the truth than its Monte Carlo error and 1% allow.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import plain
from benchmarks.common.replicates import estimator_of, generator, point_estimate, run_study

SIZES = {"A": (50, 100), "B": (100, 500), "C": (200, 1000), "D": (400, 2000)}  # sites and days
FIELD = {"phi": 50.0, "smoothness": 0.5}
LAWS = {
    "sm1": {},
    "sm3": {"df": 2.0},
    "lm1": {"rate": 1.0},
    "sm4": {"xi": 1.0},
    "lsm1": {"rate": 1.0},
    "lm2": {"rate_upper": 0.5, "rate_lower": 2.0},
}
COMPARED = ("sm1", "sm3")
CASES = [f"{law}-{size}" for law in LAWS for size in SIZES]
LARGEST_Z, SMALL_BIAS, RESAMPLES = 3.5, 0.01, 2000


def simulate(law: str, sites: int, days: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    places, true = rng.uniform(0, 200, (sites, 2)), LAWS[law]
    correlation = plain.matern(places, FIELD["phi"] / (2 * np.sqrt(FIELD["smoothness"])), FIELD["smoothness"])
    x = rng.standard_normal((days, sites)) @ np.linalg.cholesky(correlation).T
    if law in ("sm1", "sm4", "lsm1"):
        x *= rng.rayleigh(size=(days, 1))
    if law == "sm3":
        x /= np.sqrt(rng.gamma(true["df"] / 2, 2 / true["df"], (days, 1)))
    if law == "sm4":
        x /= rng.gamma(1 / true["xi"], true["xi"], (days, 1))
    for name, sign in (("rate", 1), ("rate_upper", 1), ("rate_lower", -1)):
        if name in true:
            x += sign * rng.exponential(1 / true[name], (days, 1))
    return {"values": x, "sites": places}


def replicate(case: str, number: int) -> dict[str, Any]:
    law, size = case.split("-")
    config = {
        "data": simulate(law, *SIZES[size], generator(case, number)),
        "model": {"name": law, "estimate": ["smoothness"]},
        "margins": {"kind": "identity"},
    }
    row = {}
    for method in ("two-step", "likelihood")[: 1 + (law in COMPARED)]:
        found = point_estimate(estimator_of(config | {"inference": {"method": method}}))
        found["phi"] = 2 * np.sqrt(found["smoothness"]) * found.pop("range")
        row |= {f"{method} {name}": value for name, value in found.items()}
    return row


def measure(own: pd.DataFrame, name: str, true: float) -> dict[str, float]:
    """Errors are in percent of the truth."""
    errors = 100 * (own[f"two-step {name}"].to_numpy(float) / true - 1)
    row = {"n": len(own), "bias": errors.mean(), "its error": errors.std(ddof=1) / np.sqrt(len(own))}
    row |= {"median": np.median(errors), "rmse": np.sqrt(np.mean(errors**2))}
    if f"likelihood {name}" in own:
        full = 100 * (own[f"likelihood {name}"].to_numpy(float) / true - 1)
        again = np.random.default_rng(0).integers(len(own), size=(RESAMPLES, len(own)))
        row["efficiency"] = np.mean(full**2) / np.mean(errors**2)
        row["error of that"] = np.std(np.mean(full[again] ** 2, axis=1) / np.mean(errors[again] ** 2, axis=1))
    return row


def judge(table: pd.DataFrame) -> bool:
    rows = {}
    for case, own in table.groupby("case", sort=False):
        law, size = case.split("-")
        for name, true in (FIELD | LAWS[law]).items():
            rows[law, name, size] = measure(own.dropna(axis=1, how="all"), name, true)
    found = pd.DataFrame.from_dict(rows, orient="index").sort_index()
    print(found.to_string(float_format="{:.2f}".format, na_rep=""))
    print(f"{table.filter(like='converged').eq(False).sum(axis=None).sum()} searches did not converge, and are kept.")
    rmse, largest = found["rmse"].unstack().to_numpy(), found.groupby(level=[0, 1]).tail(1)
    is_unbiased = largest["bias"].abs() < np.maximum(LARGEST_Z * largest["its error"], 100 * SMALL_BIAS)
    return bool((rmse[:, 2:] < rmse[:, :-2]).all() and is_unbiased.all())


if __name__ == "__main__":
    sys.exit(run_study("lsm", __doc__, CASES, 100, replicate, judge))
