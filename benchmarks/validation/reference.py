"""The posterior of the simulated study with the dense Matern field, beside that of a separate implementation.

It exits with status 1 if a mean or a standard deviation differs by more than Monte Carlo error allows.
An interrupted run resumes.
"""

import argparse
import json
import sys

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from benchmarks.common.harness import RUNS, STUDY, fit, require_shared_files

DRAWS = 250  # a chain, which gives about the ESS of the reference
LIMIT = 3.0  # standard errors; twelve true comparisons all pass 97 times in 100


def compare(draws: np.ndarray, mean: float, sd: float, ess: float) -> dict[str, float]:
    """The reference gives one ESS, so the error of its sd is taken from a normal sample of that size."""
    mean_error = np.hypot(array_stats.mcse(draws, method="mean"), sd / np.sqrt(ess))
    sd_error = np.hypot(array_stats.mcse(draws, method="sd"), sd / np.sqrt(2 * ess))
    return {
        "mean": draws.mean(),
        "reference mean": mean,
        "z of mean": (draws.mean() - mean) / mean_error,
        "sd": draws.std(ddof=1),
        "reference sd": sd,
        "z of sd": (draws.std(ddof=1) - sd) / sd_error,
    }


def main() -> int:
    require_shared_files()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    settings = "field.kind=matern", f"inference.draws={DRAWS}", f"inference.seed={seed}"
    posterior = fit("shot_study", RUNS / f"reference-{seed}", *settings).run.posterior
    posterior["mu_mean"] = posterior["mu"].mean("site")
    reference = json.loads((STUDY / "reference_posterior.json").read_text())
    table = pd.DataFrame({name: compare(posterior[name].values, **own) for name, own in reference.items()}).T
    print(f"\n{table.to_string(float_format='{:.5g}'.format)}")
    return int(not (table[["z of mean", "z of sd"]].abs() < LIMIT).all(axis=None))


if __name__ == "__main__":
    sys.exit(main())
