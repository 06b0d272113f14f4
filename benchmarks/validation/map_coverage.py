"""How often a map's 95% intervals cover the levels of sites that the fit has not seen.

Each quarter of Colorado's and Australia's sites is hidden in turn. The others get `init` and a very short chain, since
the sites' levels do not depend on it. A hidden site's own level is from a GPD that is fitted to its values alone, with
no trend, and its noise is from a bootstrap of whole years. The interval is widened by that noise, in quadrature.
It exits with status 1 if a coverage is below 0.88.
"""

import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import hpcgsm
from benchmarks.common.harness import SHARED, require_shared_files
from benchmarks.validation.held_out_years import RECORDS
from benchmarks.validation.level_coverage import SHORT_CHAIN, STEADY

PERIODS, FOLDS, RESAMPLES, LEAST = np.array([1, 10, 50]), 4, 200, 0.88


def own_levels(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The GPD is fitted over the 0.95 quantile by L-moments (Hosking 1990), which is quick enough to resample.

    Some gauges read in steps of 2.5 mm. So the threshold lies midway between two readings, or the excesses would
    all be half a step too large.
    """
    values = np.sort(values[~np.isnan(values)])
    first = np.searchsorted(values, np.quantile(values, 0.95), "right")
    threshold = values[first - 1 : first + 1].mean()
    excess = values[first:] - threshold
    second = np.mean(excess * np.linspace(-1, 1, len(excess)))
    shape = 2 - excess.mean() / second
    return threshold + stats.genpareto.isf(chances * len(values) / len(excess), shape, 0, excess.mean() * (1 - shape))


def mapped(values: pd.DataFrame, sites: pd.DataFrame, hidden: pd.Index, rows_a_year: float) -> pd.DataFrame:
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        values.drop(columns=hidden).to_csv(Path(folder, "values.csv"))
        sites.drop(hidden).to_csv(Path(folder, "sites.csv"))
        settings = [*SHORT_CHAIN, *STEADY, "model.persistence=false", "model.name=gaussian"]
        config = hpcgsm.init(
            *(Path(folder, own) for own in ("values.csv", "sites.csv")), set=settings, output=Path(folder, "run.toml")
        )
        run = hpcgsm.fit(config, quiet=True)
        return hpcgsm.return_levels(run, PERIODS, sites=sites.loc[hidden], days_per_year=rows_a_year, quiet=True).sites


def coverage(name: str) -> pd.DataFrame:
    (months, rows_a_year), rng = RECORDS[name], np.random.default_rng(0)
    values = pd.read_csv(SHARED / "data" / name / "values.csv.gz", index_col=0, parse_dates=True)
    values, sites = (
        values[values.index.month.isin(months)],
        pd.read_csv(SHARED / "data" / name / "sites.csv", index_col=0),
    )
    order, chances = pd.Index(rng.permutation(sites.index)), 1 / (PERIODS * rows_a_year)
    table = pd.concat([mapped(values, sites, order[fold::FOLDS], rows_a_year) for fold in range(FOLDS)])
    truth, noise = [], []
    for site in table["site"].unique():
        years = [own.to_numpy() for _, own in values[site].groupby(values.index.year)]
        again = [
            np.concatenate([years[own] for own in row])
            for row in rng.integers(len(years), size=(RESAMPLES, len(years)))
        ]
        truth += [*own_levels(values[site].to_numpy(), chances)]
        noise += [*np.std([own_levels(own, chances) for own in again], axis=0)]
    error = np.array(truth) - table["estimate"]
    reach = np.where(error > 0, table["upper"] - table["estimate"], table["estimate"] - table["lower"])
    found = {
        "covers": error.abs() <= np.hypot(reach, 1.96 * np.array(noise)),
        "covers with no allowance": error.abs() <= reach,
        "mean absolute error": error.abs(),
        "half width": (table["upper"] - table["lower"]) / 2,
    }
    return pd.DataFrame(found).groupby(table["period"].to_numpy()).mean()


def main() -> int:
    require_shared_files()
    with threadpool_limits(1):
        found = pd.concat({name: coverage(name) for name in ("colorado_precip", "australia_tmax")})
    print(found.to_string(float_format="{:.3f}".format))
    return int((found["covers"] < LEAST).any())


if __name__ == "__main__":
    sys.exit(main())
