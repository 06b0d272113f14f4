"""How often the 95% intervals of the persistence, and of 3-day return levels, cover the truth.

The records come from this script's own code: Gaussian autoregressions within each season, with Pareto tails, rounding
and gaps. In one case all the sites' variation persists alike, and in the other the regional mean persists longer. The
true levels are from 20,000 such seasons. It exits with status 1 if a coverage is over two standard errors below 0.90.
"""

import sys
from contextlib import redirect_stderr
from functools import cache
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
from benchmarks.common.seasons import autoregression, write_seasons

YEARS, DAYS, RATIO, PERIOD, MISSING, LEAST = 25, 90, 0.9, 10, 0.05, 0.9
PLACES = np.array([(x, y) for x in range(3) for y in range(3)], float) / 3
CASES = {"alike": (0.6, 0.6), "regional": (0.7, 0.2)}  # the coefficients of the regional part, and of the rest
NAMES = ("persistence", "persistence_local")


def seasons(case: str, years: int, rng: np.random.Generator) -> np.ndarray:
    distance = cdist(PLACES, PLACES) / 0.4 + np.eye(len(PLACES))
    smooth = RATIO * np.where(np.eye(len(PLACES)), 1, distance * special.k1(distance))
    loadings = smooth.mean(axis=1) / np.sqrt(smooth.mean())
    rest = np.linalg.cholesky(smooth + (1 - RATIO) * np.eye(len(PLACES)) - np.outer(loadings, loadings))
    regional, local = (
        autoregression(years, DAYS, *own, rng) for own in zip((1, len(PLACES)), CASES[case], strict=True)
    )
    survivals = stats.norm.sf(regional * loadings + local @ rest.T)
    return np.round(stats.genpareto.isf(np.minimum(survivals / 0.4, 1), 0.05, 0, 6), 1)


@cache
def true_levels(case: str) -> tuple[float, float]:
    """They are of a site's 3-day total, and of the region's."""
    days = seasons(case, 20_000, np.random.default_rng(0)).reshape(-1, DAYS, len(PLACES))
    totals, chance = days[:, 2:] + days[:, 1:-1] + days[:, :-2], np.exp(-1 / PERIOD)
    return np.quantile(totals.max(axis=1), chance), np.quantile(totals.mean(axis=2).max(axis=1), chance)


def _covers(rows: pd.DataFrame, truth: float) -> float:
    return float(((rows["lower"] <= truth) & (truth <= rows["upper"])).mean())


def replicate(case: str, number: int) -> dict[str, Any]:
    values = seasons(case, YEARS, rng := generator(case, number))
    values[rng.random(values.shape) < MISSING] = np.nan
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        files = write_seasons(Path(folder), values, PLACES, DAYS)
        pd.read_csv(files[1]).assign(basin="all").to_csv(files[1], index=False)
        own = ["model.name=gaussian", "margins.trend=[]", "inference.chains=2", "inference.draws=60", "sampler.tiles=1"]
        run = hpcgsm.fit(hpcgsm.init(*files, set=own, output=Path(folder) / "run.toml"), quiet=True)
        summary, levels = (
            run.summary,
            hpcgsm.return_levels(run, [PERIOD], duration=3, regions="basin", draws=100, quiet=True),
        )
    rows = {name: (summary.loc[[name]], truth) for name, truth in zip(NAMES, CASES[case], strict=True)}
    rows |= dict(zip(("site", "region"), zip(levels[:2], true_levels(case), strict=True), strict=True))
    found = {f"{name} covers": _covers(*own) for name, own in rows.items()}
    found |= {f"{name} error": float(table["estimate"].iloc[0] - truth) for name, (table, truth) in rows.items()}
    return found | {f"{name} sd": float(table["sd"].iloc[0]) for name, (table, _) in rows.items()}


def judge(table: pd.DataFrame) -> bool:
    rows = {
        (case, name): {
            "replicates": len(own),
            "covers": own[f"{name} covers"].mean(),
            "bias": own[f"{name} error"].mean(),
            "scatter / sd": own[f"{name} error"].std() / own[f"{name} sd"].mean(),
        }
        for case, own in table.groupby("case")
        for name in (*NAMES, "site", "region")
    }
    found = pd.DataFrame(rows).T
    print(found.to_string(float_format="{:.3f}".format))
    return bool((found["covers"] >= LEAST - 2 * np.sqrt(LEAST * (1 - LEAST) / found["replicates"])).all())


if __name__ == "__main__":
    sys.exit(run_study("persistence", __doc__, CASES, 60, replicate, judge))
