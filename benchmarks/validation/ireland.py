"""HOT's analysis on Irish winter winds: six copulas by censored likelihood, and the best one by MCMC too.

It runs on any number of ranks, and resumes. It exits with status 1 if a fit fails, or the two methods disagree.
"""

import argparse
import sys
from typing import Any

import pandas as pd

import hpcgsm
from benchmarks.common.harness import RUNS, SHARED, require_shared_files

DATA = SHARED / "data" / "ireland_wind"
LONGEST_RANGE = 20_000  # kilometres
NUGGET = {"ratio": 0.98}  # for the comparison, since MCMC needs one
LARGEST_GAP = 1.0  # between an estimate and the posterior's median, in posterior standard deviations


def fit(label: str, name: str, anisotropic: bool, fixed: dict[str, float], **inference: Any) -> hpcgsm.Run:
    values = pd.read_csv(DATA / "values.csv", index_col="date", parse_dates=True)
    config = {
        "data": {"values": values[values.index.month.isin([12, 1, 2])], "sites": DATA / "sites.csv", "threshold": 0.95},
        "model": {"name": name, "estimate": ["beta"] * (name == "hot" and "beta" not in fixed)},
        "field": {"kind": "powered-exponential", "anisotropic": anisotropic},
        "margins": {"kind": "ranks"},
        "fixed": fixed,
        "priors": {"range": {"distribution": "uniform", "lower": 0, "upper": LONGEST_RANGE}},
        "inference": inference,
        "run": {"directory": RUNS / "ireland" / label},
    }
    return hpcgsm.fit(config, quiet=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bootstrap", type=int, default=100)
    options = parser.parse_args()
    require_shared_files()
    runs = {}
    for name in ("gaussian", "student", "hot"):
        for shape in ("isotropic", "anisotropic"):
            label = f"{name}-{shape}"
            runs[label] = fit(label, name, shape == "anisotropic", {}, method="censored")
            print(f"{label}: {runs[label].criteria}\n{runs[label].summary.iloc[:, :4].to_string()}\n", flush=True)
    failed = not all(run.converged for run in runs.values())
    best = min(runs, key=lambda label: runs[label].criteria["aic"])
    name, shape = best.split("-")
    run = fit(best, name, shape == "anisotropic", {}, method="censored", bootstrap=options.bootstrap)
    print(f"{best}, with {options.bootstrap} block bootstrap replicates\n{run.summary.iloc[:, :4]}\n", flush=True)

    both = [fit(method, name, shape == "anisotropic", NUGGET, method=method) for method in ("censored", "mcmc")]
    table = both[1].summary[["sd", "lower", "upper", "ess_bulk", "rhat"]].copy()
    table.insert(0, "median", pd.Series({key: float(own.median()) for key, own in both[1].posterior.items()}))
    table.insert(0, "censored", both[0].summary["estimate"])
    table["gap"] = (table["censored"] - table["median"]) / table["sd"]
    print(f"{name}, {shape}, with {NUGGET}\n{table.to_string()}")
    return int(failed or not both[1].converged or table["gap"].abs().max() > LARGEST_GAP)


if __name__ == "__main__":
    sys.exit(main())
