"""How often each method's 95% intervals of the dependence cover the truth, when the days depend on one another.

A single day has the fitted law, which is Student's copula, and the margins are fitted first. It exits with status 1 if
the coverage of a robust interval lies below 0.90 by over two standard errors.
"""

import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial.distance import cdist

import hpcgsm
from benchmarks.common.replicates import generator, run_study
from benchmarks.common.seasons import student_survivals, write_seasons

SITES, YEARS, DAYS, PERSISTENCE, LEAST = 8, 20, 60, 0.7, 0.9
TRUTH = {"df": 5, "range": 0.4, "ratio": 0.95}
CHAIN = {"chains": 2, "draws": 80}
FIRST = {"kind": "gpd", "joint": False, "constant": ["shape"], "site_effects": ["scale"], "smoothing": "blocks"}
CASES = {  # the settings, and the step of the rounding
    "mcmc-gpd": ({"inference": CHAIN, "margins": FIRST, "data": {"threshold": 0.85, "resolution": 1.0}}, 1.0),
    "mcmc-gpd-taken-as-exact": ({"inference": CHAIN, "margins": FIRST, "data": {"threshold": 0.85}}, 1.0),
    "mcmc-ranks": ({"inference": CHAIN, "margins": {"kind": "ranks"}, "data": {"threshold": 0.85}}, None),
    "censored": ({"inference": {"method": "censored"}, "data": {"threshold": 0.85}}, None),
    "censored-gpd": ({"inference": {"method": "censored"}, "margins": FIRST, "data": {"threshold": 0.85}}, None),
    "likelihood": ({"inference": {"method": "likelihood"}}, None),
    "two-step": ({"inference": {"method": "two-step"}}, None),
}


def replicate(case: str, number: int) -> dict[str, Any]:
    (settings, step), rng = CASES[case], generator("parameter_coverage", number)
    places = rng.uniform(size=(SITES, 2))
    distance = cdist(places, places) / TRUTH["range"] + np.eye(SITES)
    correlation = np.where(np.eye(SITES), 1, TRUTH["ratio"] * distance * special.k1(distance))
    survivals = student_survivals(correlation, int(TRUTH["df"]), YEARS, DAYS, PERSISTENCE, rng)
    values = stats.genpareto.isf(survivals, -0.1, 0, rng.uniform(1.5, 2.5, SITES))
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        files = write_seasons(Path(folder), np.round(values / step) * step if step else values, places, DAYS)
        free = [] if case.startswith("mcmc") else ["ratio"]
        config = settings | {"model": {"name": "student", "estimate": free}, "field": {"kind": "matern"}}
        config["data"] = {"values": files[0], "sites": files[1], **settings.get("data", {})}
        config |= {"fixed": {"smoothness": 1.0}, "run": {"directory": Path(folder) / "run"}, "sampler": {"tiles": 1}}
        summary = hpcgsm.fit(config, quiet=True).summary
    return {f"{name} {column}": float(own) for name in TRUTH for column, own in summary.loc[name].items()}


def _of_parameter(rows: pd.DataFrame, name: str) -> dict[str, float]:
    own, truth = rows.filter(regex=f"^{name} ").rename(columns=lambda column: column.split()[1]), TRUTH[name]
    found = {"replicates": len(own), "median": own["estimate"].median()}
    for kind, prefix in (("model", ""), ("robust", "robust_")):
        has = own[own[f"{prefix}lower"].notna()]
        found[f"{kind} covers"] = ((has[f"{prefix}lower"] <= truth) & (truth <= has[f"{prefix}upper"])).mean()
        found[f"scatter / {kind} sd"] = stats.iqr(has["estimate"], scale="normal") / has[f"{prefix}sd"].median()
    return found


def judge(table: pd.DataFrame) -> bool:
    rows = {(case, name): _of_parameter(own, name) for case, own in table.groupby("case") for name in TRUTH}
    found = pd.DataFrame(rows).T
    print(found.to_string(float_format="{:.3f}".format))
    found = found.drop("mcmc-gpd-taken-as-exact", errors="ignore")
    return bool((found["robust covers"] >= LEAST - 2 * np.sqrt(LEAST * (1 - LEAST) / found["replicates"])).all())


if __name__ == "__main__":
    sys.exit(run_study("parameter_coverage", __doc__, CASES, 60, replicate, judge))
