"""How often the 95% intervals of 10- and 100-year levels cover the truth, after nothing but `init` and `fit`.

The data have dependent days, whole numbers, a rough surface of scales, and Student's copula with an exponential
correlation, which `init` never chooses. The sites' levels do not depend on the chain, so it is kept very short. It
exits with status 1 if the coverage of the robust intervals lies outside 0.90 to 0.98 by over two standard errors.
"""

import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import hpcgsm
from benchmarks.common.replicates import generator, run_study
from benchmarks.common.seasons import student_survivals, write_seasons

SITES, DAYS, DF, PERSISTENCE, ROUGHNESS = 30, 120, 5, 0.6, 0.2
PERIODS, WANTED = [10, 100], (0.9, 0.98)
SHORT_CHAIN = ["inference.chains=2", "inference.warmup=2", "inference.draws=2", "sampler.cycles=1"]
STEADY = ["margins.trend=[]", "margins.season=0"]  # the levels are judged as those of the whole record
CASES = {  # the years, the shape, and its standard deviation between the sites
    "heavy-30": (30, 0.15, 0.0),
    "bounded-30": (30, -0.2, 0.0),
    "mixed-30": (30, 0.1, 0.06),
    "heavy-8": (8, 0.15, 0.0),
    "bounded-8": (8, -0.2, 0.0),
}


def replicate(case: str, number: int) -> dict[str, Any]:
    (years, shape, shape_sd), rng = CASES[case], generator(case, number)
    places = rng.uniform(size=(SITES, 2))
    scales = 4 * np.exp(0.3 * places[:, 0] + ROUGHNESS * rng.standard_normal(SITES))
    law = stats.genpareto(rng.normal(shape, shape_sd, SITES), 0, scales)
    survivals = student_survivals(np.exp(-cdist(places, places) / 0.5), DF, years, DAYS, PERSISTENCE, rng)
    truth, row = law.isf(1 / (DAYS * np.array(PERIODS))[:, None]), dict[str, Any]()
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        files = write_seasons(Path(folder), np.round(law.isf(survivals)), places, DAYS)
        run = hpcgsm.fit(hpcgsm.init(*files, set=SHORT_CHAIN + STEADY, output=Path(folder) / "run.toml"), quiet=True)
        for kind in ("robust", "model"):
            table = hpcgsm.return_levels(run, PERIODS, intervals=kind, quiet=True).sites
            for period, own in zip(PERIODS, truth, strict=True):
                rows = table[table["period"] == period]
                row[f"{kind} {period}"] = float(np.mean((rows["lower"] <= own) & (own <= rows["upper"])))
                row[f"above {kind} {period}"] = float(np.mean(own > rows["upper"]))
        row["warned"] = float(any("pass" in text for text in run.warnings))
    return row


def judge(table: pd.DataFrame) -> bool:
    """The sites of one data set miss together, so the standard errors are between the data sets."""
    mean, error = table.groupby("case").mean(), table.groupby("case").sem()
    cells = mean.map("{:.3f}".format) + error.map(" ({:.3f})".format)
    print(cells.drop(columns=[f"above model {period}" for period in PERIODS]).to_string())
    robust = [f"robust {period}" for period in PERIODS]
    mean, reach = mean[robust], 2 * error[robust]
    return bool(((mean + reach >= WANTED[0]) & (mean - reach <= WANTED[1])).all(axis=None))


if __name__ == "__main__":
    sys.exit(run_study("level_coverage", __doc__, CASES, 60, replicate, judge))
