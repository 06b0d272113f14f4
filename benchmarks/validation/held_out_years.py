"""Judges the return levels of `init` and `fit` on years that they have not seen, in four real records.

Levels are fitted to the odd years, and their passes and quantile score counted in the even ones. The years are also
dealt into six interleaved sets, to compare the scatter of the 10-year levels with their stated standard deviation.
Their passes are set beside those of the odd years' own empirical quantiles, which show how far the two halves differ.
The sites' levels do not depend on the chain, so it is kept very short. It exits with status 1 if a check is missed.
"""

import argparse
import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import hpcgsm
from benchmarks.common.harness import SHARED
from benchmarks.validation.level_coverage import SHORT_CHAIN, STEADY

RECORDS = {  # the months, and the days in a year
    "colorado_precip": (range(4, 11), 214),
    "balearic_precip": (range(1, 13), 365.25),
    "ireland_wind": (range(1, 13), 365.25),
    "australia_tmax": ((12, 1, 2), 90.25),
}
PERIODS, SETS, SCATTER = np.array([1, 5, 10, 50]), 6, (0.8, 1.25)
RESAMPLES = 2000


def levels(name: str, values: pd.DataFrame, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their standard deviations, as (periods, sites)."""
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        values.to_csv(path := Path(folder) / "values.csv")
        sites = SHARED / "data" / name / "sites.csv"
        run = hpcgsm.fit(
            hpcgsm.init(path, sites, set=SHORT_CHAIN + STEADY, output=path.with_name("run.toml")), quiet=True
        )
        table = hpcgsm.return_levels(run, periods, days_per_year=RECORDS[name][1], quiet=True).sites
    by_period = table.pivot(index="period", columns="site")
    return by_period["estimate"][values.columns].to_numpy(), by_period["sd"][values.columns].to_numpy()


def levels_by_scipy(values: pd.DataFrame, chances: np.ndarray) -> np.ndarray:
    """A GPD at each site, over its 0.95 quantile."""
    found = []
    for _, column in values.items():
        own = column.dropna().to_numpy()
        threshold = np.quantile(own, 0.95)
        excess = own[own > threshold] - threshold
        law = stats.genpareto(*stats.genpareto.fit(excess, floc=0))
        found.append(threshold + law.isf(chances * len(own) / len(excess)))
    return np.transpose(found)


def _ratio_if_right(values: np.ndarray, years: np.ndarray, chance: float) -> np.ndarray:
    """The 95% range of the passes in one random half of the years, over those in the other, for a level of this rarity.

    A right method is out by this much, since its levels are passed as often as they should be in the years it saw.
    """
    is_passed = values > np.nanquantile(values, 1 - chance, axis=0)
    by_year, rng = pd.Series(is_passed.sum(axis=1)).groupby(years).sum().to_numpy(), np.random.default_rng(0)
    halves = rng.permuted(np.tile(by_year, (RESAMPLES, 1)), axis=1)
    first, second = (own.mean(axis=1) for own in np.split(halves, [len(by_year) // 2], axis=1))
    return np.quantile(
        np.divide(first, second, out=np.full(RESAMPLES, np.inf), where=second > 0), [0.025, 0.975], method="nearest"
    )


def odd_and_even(name: str, values: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    chances, odd, even = 1 / (PERIODS * RECORDS[name][1]), values[years % 2 == 1], values[years % 2 == 0].to_numpy()
    ours, theirs, rows = levels(name, odd, PERIODS)[0], levels_by_scipy(odd, chances), []
    for chance, *pair in zip(chances, ours, theirs, strict=True):
        of_record = np.nanquantile(odd, 1 - chance, axis=0)
        passes = [np.sum(even > own) / (chance * np.isfinite(even).sum()) for own in (*pair, of_record)]
        scores = [np.nanmean((even - own) * (1 - chance - (even < own))) for own in pair]
        rows.append([*passes, *_ratio_if_right(values.to_numpy(), years, chance), scores[0] / scores[1]])
    return pd.DataFrame(rows, PERIODS, ["passes", "SciPy's", "quantile's", "least", "most", "score over SciPy's"])


def scatter(name: str, values: pd.DataFrame, years: np.ndarray) -> float:
    """The median over the sites of the levels' standard deviation, over the root of their mean stated variance."""
    found = [levels(name, values[years % SETS == own], np.array([10])) for own in range(SETS)]
    estimates, sds = np.array(found)[:, :, 0].swapaxes(0, 1)
    return float(np.median(estimates.std(axis=0, ddof=1) / np.sqrt(np.square(sds).mean(axis=0))))


def judge(name: str) -> bool:
    folder, months = SHARED / "data" / name, list(RECORDS[name][0])
    data: dict[str, Any] = {"values": next(folder.glob("values.*")), "sites": folder / "sites.csv", "months": months}
    array = hpcgsm.read_data({"data": data})
    dates = pd.DatetimeIndex(array["date"], name="date")
    values = pd.DataFrame(array.to_numpy(), dates, array["site"].to_numpy())
    years = (dates.year + (months[0] > months[-1]) * (dates.month >= months[0])).to_numpy()
    table, ratio = odd_and_even(name, values, years), scatter(name, values, years)
    score = table["score over SciPy's"].mean()
    print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format)}")
    print(f"mean score over SciPy's {score:.3f}, scatter over stated SD {ratio:.2f}", flush=True)
    return (
        table["passes"].between(table["least"], table["most"]).all() and score < 1 and SCATTER[0] <= ratio <= SCATTER[1]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="keep the records whose names contain any of these")
    words = parser.parse_args().words or [""]
    with threadpool_limits(1):
        return int(not all([judge(name) for name in RECORDS if any(word in name for word in words)]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
