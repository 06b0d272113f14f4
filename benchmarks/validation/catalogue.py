"""Fits each law to its own simulation, censored and not, and tables convergence, coverage and cost.

The sampler's settings are the defaults. An interrupted study resumes, and several copies can share one by
naming different laws. It exits with status 1 if a fit has not converged or the intervals miss too often.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from scipy import stats

import hpcgsm
from benchmarks.common.harness import LAWS, RUNS, processor
from hpcgsm.analysis.simulate import simulate_days
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

SITES, DAYS, KNOTS = 100, 1000, 9
FIELD = {"range": 0.15, "ratio": 0.9}
LINEAR = {"tau": 4.0, "tau_mu": 4.0}
MOST_RHAT, LEAST_ESS = 1.02, 200  # at which a fit stops
COPULAS = ("stable", "lsm2", "sm3")  # these take uniform margins, and the rest linear ones


def fit(name: str, threshold: float | str, seed: int, draws: int | None) -> tuple[hpcgsm.Run, dict[str, float]]:
    rng = np.random.default_rng([seed, list(LAWS).index(name)])
    is_copula = name in COPULAS
    config = {
        "data": {"values": rng.random((DAYS, SITES)), "sites": rng.random((SITES, 2)), "threshold": threshold},
        "model": {"name": name, "knots": KNOTS, "estimate": ["beta"] if name in ("hot", "shot") else []},
        "field": {"kind": "matern"},
        "margins": {"kind": "uniform" if is_copula else "linear"},
        "inference": {"seed": seed, "draws": draws, "target_rhat": MOST_RHAT, "target_ess": LEAST_ESS},
        "run": {"directory": RUNS / "catalogue" / f"{name}-{threshold}-{seed}"},
    }
    model = build_problem(load_config(config)).model
    truth = LAWS[name] | FIELD | ({} if is_copula else LINEAR)
    mu = rng.normal(5, LINEAR["tau_mu"] ** -0.5, SITES)
    # Rounding keeps the data, and so the run directory, the same on every processor.
    config["data"]["values"] = simulate_days(model, {**model.fixed, **truth, "mu": mu}, DAYS, rng).round(10)
    return hpcgsm.fit(config, quiet=True), truth


def measure(run: hpcgsm.Run, truth: dict[str, float]) -> dict[str, object]:
    summary, status = run.summary.loc[list(truth)], run.status()
    true = pd.Series(truth)
    return {
        "draws": run.posterior.sizes["draw"],
        "R-hat": summary["rhat"].max(),
        "slowest": summary["ess_bulk"].idxmin(),
        "CPU s a draw": status["sampling_cpu_seconds"] / summary["ess_bulk"].min(),
        "iterations a draw": run.posterior["ratio"].size / summary["ess_bulk"].min(),
        "covered": int(((summary["lower"] < true) & (true < summary["upper"])).sum()),
        "of": len(truth),
        "largest |z|": ((summary["estimate"] - true) / summary["sd"]).abs().max(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--replicates", type=int, default=1)
    parser.add_argument("--draws", type=int, help="the most a chain")
    options = parser.parse_args()
    rows = {}
    for name in options.laws:
        for threshold in (0.9, "none"):
            for seed in range(1, options.replicates + 1):
                rows[name, threshold, seed] = measure(*fit(name, threshold, seed, options.draws))
                print(name, threshold, seed, rows[name, threshold, seed], flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    covered, intervals = table["covered"].sum(), table["of"].sum()
    print(f"\n{processor()}\n{table.to_string(float_format='{:.3f}'.format)}")
    print(f"{covered} of {intervals} 95% intervals cover the truth.")
    return int(table["R-hat"].max() >= MOST_RHAT or stats.binomtest(covered, intervals, 0.95).pvalue < 0.01)


if __name__ == "__main__":
    sys.exit(main())
