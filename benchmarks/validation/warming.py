"""A trend and a season on real records: are the levels right in every period and month, and do the slopes match R's?

`australia` fits what `init` writes for all-year daily heat with global temperature. In each third of the record, each
year's own 1-year level must be passed 0.8 to 1.25 times a year, and so must the thresholds' share in each
month. `peer` sets the GEV trend of 40 US stations beside that of extRemes, and needs Rscript with that package. `cost`
times an iteration with and without the terms. The exit status is 1 on a miss.
"""

import argparse
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import hpcgsm
from benchmarks.common.harness import SHARED, fit, require_shared_files
from hpcgsm.analysis.climate import climate_of, trend_by_site
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import calibration_in_time
from hpcgsm.data.calendar import months_of
from hpcgsm.data.time_covariates import covariate
from hpcgsm.model.change.estimate import ChangeEstimator
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

DATA = SHARED / "data"
GMST = DATA / "gmst" / "gmst.csv"
LIMITS, MOST_COST = (0.8, 1.25), 1.3
SHORT = ("inference.chains=1", "inference.warmup=12", "inference.draws=12")
PEER = """
suppressMessages(library(extRemes))
table <- read.csv(file("stdin"))
for (site in names(table)[-1]) {
    own <- na.omit(data.frame(y = table[[site]], gmst = table$gmst))
    start <- list(location = c(mean(own$y) - 0.4 * sd(own$y), 0), scale = sd(own$y), shape = -0.05)
    found <- suppressWarnings(fevd(y, own, location.fun = ~gmst, initial = start))
    cat(found$results$par["mu1"], sqrt(diag(solve(found$results$hessian)))["mu1"], "\\n")
}
"""


def initialised(folder: Path) -> Path:
    data = DATA / "australia_tmax"
    given = {"data.time_covariates": str(GMST)}
    return hpcgsm.init(data / "values.csv.gz", data / "sites.csv", set=given, output=folder / "run.toml")


def australia(config: Path) -> bool:
    """The margins are fitted first, so no chain is needed."""
    fitted = Fitted(problem := build_problem(load_config(config)), {}, Path())
    dataset, sites, rows = problem.dataset, PredictionSites.of_fit(fitted), fitted.days_per_year()
    years, values, counts = covariate("year", {}, dataset.dates), fitted.model.margins.with_estimates({}), []
    for year in np.unique(years):
        climate = climate_of(problem, {"gmst": dataset.time_covariates["gmst"][years == year].mean()})
        level, own = (
            sites.in_climate(climate).upper_quantile(np.array([[1 / rows]]), values),
            dataset.values[years == year],
        )
        counts.append([np.sum(own > level), np.sum(~np.isnan(own)) / rows])
    thirds = np.array([np.divide(*own.sum(axis=0)) for own in np.array_split(np.array(counts), 3)])
    chance, tables = calibration_in_time(fitted)
    print(f"The 1-year level is passed {thirds.round(2)} times a year in the three thirds of the record.")
    print(f"Passes of each day's own quantile of one in {1 / chance:.0f}:\n{tables['month'].round(2).to_string()}")
    observed, months = problem.censored.observed, months_of(dataset.dates)
    by_month = pd.DataFrame({"passes": observed.exceedances, "values": np.sum(~np.isnan(observed.values), axis=1)})
    by_month = by_month.groupby(months).sum()
    of_threshold = by_month["passes"] / by_month["values"] / (1 - problem.config.threshold)
    print(f"By month, the thresholds are passed {of_threshold.round(2).tolist()} times as often as they should be.")
    print(f"The mean slope is {trend_by_site(problem)['trend'].mean():.2f} degrees for one of global warming.")
    return bool(pd.Series([*thirds, *of_threshold]).between(*LIMITS).all())


def peer(_: Path) -> bool:
    data = DATA / "ushcn_summer_tmax"
    settings = {
        "data": {"values": data / "values.csv", "sites": data / "sites.csv", "time_covariates": GMST},
        "model": {"name": "gaussian"},
        "field": {"kind": "matern"},
        "margins": {"kind": "gev", "joint": False, "trend": ["gmst"], "change": "shift"},
    }
    problem = build_problem(load_config(settings))
    dataset, terms, some = problem.dataset, problem.change.terms, np.arange(40) * 10
    alone = ChangeEstimator(dataset.values, 1, terms, problem.blocks, False)._gev_regression("shift", 1, some)
    table = pd.DataFrame(
        {"gmst": dataset.time_covariates["gmst"]} | {f"s{own}": dataset.values[:, own] for own in some}
    )
    said = subprocess.check_output(["Rscript", "-e", PEER], input=table.to_csv(index=False), text=True)
    (slope, sd), pooled = np.loadtxt(io.StringIO(said)).T, trend_by_site(problem).isel(time_covariate=0, site=some)
    gaps = np.abs(alone.estimate[1] / terms.unit[0] - slope) / sd
    own_sd = np.sqrt(np.square(problem.blocks.centred(alone.influence[:, 1])).sum(axis=0)) / terms.unit[0]
    print(
        f"A site's own slope is {np.median(gaps):.3f} standard errors from extRemes' at the median, and at most "
        f"{gaps.max():.2f}. At the median its robust standard error is {np.median(own_sd / sd):.2f} times theirs, and "
        f"{np.median(pooled['trend_sd'] / sd):.2f} times after pooling."
    )
    return bool(gaps.max() < 0.5 and np.median(pooled["trend_sd"] / own_sd) < 1)


def cost(config: Path) -> bool:
    steady = config.with_name("steady.toml")
    lines = config.read_text().splitlines()
    steady.write_text("\n".join(own for own in lines if not own.startswith(("trend", "season", "change"))))
    with ThreadPoolExecutor(2) as both:  # at once, so that the machine's changes of speed cancel
        fits = list(both.map(lambda own: fit(own, own.with_suffix(""), *SHORT, quiet=True), (config, steady)))
    ratio = np.divide(*(own.run.status()["sampling_cpu_seconds"] for own in fits))
    print(f"With the trend and the season, an iteration takes {ratio:.2f} times as long.")
    return ratio <= MOST_COST


PARTS = {"australia": australia, "peer": peer, "cost": cost}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    names = parser.parse_args().parts
    require_shared_files()
    with TemporaryDirectory() as folder, np.errstate(all="ignore"):
        config = Path(folder) if names == ["peer"] else initialised(Path(folder))
        met = [PARTS[name](config) for name in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
