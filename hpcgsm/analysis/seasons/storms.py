"""Checks of how long storms last and how large they are.

Each sets a statistic of the record beside the same statistic of simulated records, which have its days and its gaps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hpcgsm.analysis.areas import Areas, Region
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.seasons.weather import Weather
from hpcgsm.analysis.seasons.windows import Window, yearly_maxima
from hpcgsm.base.arrays import Array, Indices, Mask
from hpcgsm.base.errors import listing, warn
from hpcgsm.data.timeline import Timeline
from hpcgsm.estimators.lagged import exceeding
from hpcgsm.parallel.pool import Pool

AGAIN, SPELLS, AREA, MAXIMA, DAILY, SITES = "again", "spells", "area", "maxima", "daily", "sites"
REPORTED = (AGAIN, SPELLS, AREA, MAXIMA)
LAGS, LENGTHS, SHARES, DURATIONS = (1, 2, 3, 5, 7, 10), (2, 3, 5, 7), (0.1, 0.25, 0.5, 0.75), (1, 3, 7)
RECORDS, MOST_SITES, MOST_VALUES = 40, 100, 20_000_000
FEWEST_YEARS, FEWEST_PAIRS = 3, 30
FAILING, FAILING_AT_A_SITE = 3.0, 4.0  # standard deviations of the simulated records
MATERIAL = 1.3  # a chance must also be off by this factor, since a long record can tell any model from the truth
SUBJECTS = {
    AGAIN: "the chance of exceeding again",
    SPELLS: "the lengths of spells",
    AREA: "the area of storms",
    MAXIMA: "the yearly maxima of the regional mean",
    DAILY: "the regional mean's 2-year level",
    SITES: "the sites' yearly maxima",
}
FAILS = "fails its check against the record"


class Record(NamedTuple):
    """These are some days at all the fitted sites, in the data's units."""

    values: Array
    steady: Array
    timeline: Timeline
    times: Array | None
    """These are the days' terms, where the margins change."""

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        problem = fitted.problem
        times = problem.change.terms.record if problem.change else None
        return cls(problem.dataset.values, problem.steady_values, problem.timeline, times)

    def on_rows(self, rows: Indices) -> "Record":
        times = None if self.times is None else self.times[rows]
        return Record(self.values[rows], self.steady[rows], self.timeline.on_rows(rows), times)


class Statistic(NamedTuple):
    check: str
    at: float
    """It is the lag, the length, the share or the duration."""
    value: float
    step: float = 0.0
    """One more event would change it by this much."""


def _share(check: str, at: float, events: Any, trials: Any) -> Statistic:
    """The last two are masks."""
    step = 1 / max(int(np.count_nonzero(trials)), 1)
    return Statistic(check, at, step * int(np.count_nonzero(events)), step)


def _in_time(exceeds: Mask, is_present: Mask, timeline: Timeline) -> Iterator[Statistic]:
    for lag, (earlier, later) in ((own, timeline.pairs(own)) for own in LAGS):
        if len(earlier) >= FEWEST_PAIRS:
            before = exceeds[earlier]
            yield _share(AGAIN, lag, before & exceeds[later], before & is_present[later])
    goes_on = exceeds & np.roll(exceeds, 1, axis=0) & timeline.ends_window(2)[:, None]
    lasting = starts = exceeds & ~goes_on
    for length in range(2, max(LENGTHS) + 1):
        lasting = np.roll(lasting, 1, axis=0) & goes_on
        if length in LENGTHS and timeline.ends_window(length).sum() >= FEWEST_PAIRS:
            yield _share(SPELLS, length, lasting, starts)


@dataclass(frozen=True)
class _Checker:
    weather: Weather
    region: Region
    record: Record
    """It has the region's sites alone."""
    durations: Sequence[int]
    has_years: bool
    has_days: bool

    def _statistics(self, y: Array, exceeds: Mask) -> Iterator[Statistic]:
        timeline, sign, is_present = self.record.timeline, self.weather.sites.fitted.sign, ~np.isnan(y)
        yield from _in_time(exceeds, is_present, timeline) if self.has_days else ()
        covered = exceeds.sum(axis=1) / np.maximum(is_present.sum(axis=1), 1)
        yield from (_share(AREA, own, covered >= own, is_present.any(axis=1)) for own in SHARES)
        if not self.has_years:
            return
        mean = sign * self.region.mean(y)
        yield Statistic(DAILY, 2, sign * np.sort(np.nan_to_num(mean, nan=-np.inf))[-len(timeline.firsts) // 2])
        for window in (Window(own) for own in self.durations if timeline.ends_window(own).any()):
            yield Statistic(
                MAXIMA, window.length, sign * np.nanmean(yearly_maxima(window.of(mean, timeline), timeline))
            )

    def measure(self, y: Array, exceeds: Mask) -> tuple[list[Statistic], Array]:
        """Also gives each site's mean yearly maximum over the last duration."""
        timeline, sign = self.record.timeline, self.weather.sites.fitted.sign
        maxima = np.ma.masked_invalid(yearly_maxima(Window(self.durations[-1]).of(sign * y, timeline), timeline))
        by_site = sign * maxima.mean(axis=0).filled(np.nan)
        pooled = (
            [Statistic(SITES, self.durations[-1], np.nanmean(by_site))] if self.has_years and maxima.count() else []
        )
        return [*self._statistics(y, exceeds), *pooled], by_site

    def simulated(self, chances: Array, number: int) -> tuple[list[float], Array]:
        sites, rng, is_missing = self.weather.sites, np.random.default_rng([number, 7]), np.isnan(self.record.values)
        values = sites.at_estimates(sites.fitted.spread_draw(number, RECORDS))
        x = self.weather.x(values, self.record.timeline.steps, rng)
        y = np.where(is_missing, np.nan, sites.for_many_days(values)(x, sites))
        ordered = np.sort(np.where(is_missing, -np.inf, x), axis=0)
        levels = np.take_along_axis(
            ordered, -1 - np.round(chances * (~is_missing).sum(axis=0)).astype(np.intp)[None], 0
        )
        statistics, by_site = self.measure(y, (x > levels) & ~is_missing)
        return [own.value for own in statistics], by_site


class StormChecks(NamedTuple):
    table: pd.DataFrame
    """It has the `check`, what it is `at`, the `observed` and `simulated` values, their 95% band, and `fails`."""
    failing_sites: Mask

    def fails(self, *checks: str) -> bool:
        return bool(self.table["fails"][self.table["check"].isin(checks)].any())

    def failures(self, *checks: str) -> list[str]:
        return [SUBJECTS[own] for own in checks if self.fails(own)]

    def cure(self, fitted: Fitted) -> str:
        if self.fails(AGAIN, SPELLS) and not fitted.problem.config.model.persistence:
            return "This fit takes the days to be independent. Set model.persistence = true, and run fit again."
        return "hpcgsm select tries other models."

    def warn(self, fitted: Fitted, *checks: str, subject: str = "Simulated seasons") -> None:
        if failures := self.failures(*checks):
            warn(f"{subject} differ from the record in {listing(failures)}. {self.cure(fitted)}")


def whole_region(fitted: Fitted) -> Region:
    sites = fitted.problem.dataset.sites
    return Areas(sites).of_sites(np.arange(len(sites.ids)))


@np.errstate(all="ignore")
def check_storms(
    pool: Pool,
    fitted: Fitted,
    region: Region | None = None,
    durations: Sequence[int] = DURATIONS,
    record: Record | None = None,
    most_sites: int = MOST_SITES,
) -> StormChecks:
    """By default the region is all the sites, and the record is the fit's own. A very large one gives its last days."""
    problem, record = fitted.problem, record or Record.of(fitted)
    region = (region or whole_region(fitted)).thinned(problem.dataset.sites.coordinates, most_sites)
    record = record.on_rows(np.arange(len(record.values))[-(MOST_VALUES // len(region.sites)) :])
    record = record._replace(values=record.values[:, region.sites], steady=record.steady[:, region.sites])
    weather, years = Weather(PredictionSites.of_fit(fitted, region.sites).on(record.times)), len(record.timeline.firsts)
    checker = _Checker(weather, region, record, durations, years >= FEWEST_YEARS, years < len(record.values))
    exceeds = exceeding(fitted.sign * record.steady, problem.config.threshold)
    statistics, by_site = checker.measure(record.values, exceeds)
    work = partial(checker.simulated, exceeds.sum(axis=0) / np.maximum(np.sum(~np.isnan(record.values), axis=0), 1))
    simulated, of_sites = map(np.array, zip(*pool.map(work, range(RECORDS), "checks of storms"), strict=True))
    table = pd.DataFrame(statistics).rename(columns={"value": "observed"})
    mean, sd = simulated.mean(axis=0), np.maximum(simulated.std(axis=0, ddof=1), table.pop("step"))
    fails = np.abs(table["observed"] - mean) > FAILING * sd
    is_near = (table["observed"] < MATERIAL * mean) & (mean < MATERIAL * table["observed"])
    fails &= ~(is_near & table["check"].isin([AGAIN, SPELLS, AREA]))
    is_off = np.abs(by_site - of_sites.mean(axis=0)) > FAILING_AT_A_SITE * of_sites.std(axis=0, ddof=1)
    table = table.assign(simulated=mean, lower=mean - 2 * sd, upper=mean + 2 * sd, fails=fails)
    return StormChecks(table, is_off & checker.has_years)


def failing_sites(pool: Pool, fitted: Fitted, window: Window) -> Mask:
    """Tells at which sites an answer for several days fails its check, and warns of why."""
    checks = check_storms(pool, fitted, None, [window.length], most_sites=len(fitted.problem.dataset.sites.ids))
    checks.warn(fitted, AGAIN, SPELLS, SITES)
    return checks.failing_sites | checks.fails(SITES)


def failing_in_region(pool: Pool, fitted: Fitted, name: str, region: Region, window: Window) -> tuple[bool, bool]:
    """Tells whether the answers for a region's mean, and for its shares, fail their checks, and warns of why."""
    checks = check_storms(pool, fitted, region, [window.length])
    of_mean, of_shares = ([DAILY], [AREA]) if window.length == 1 else ([MAXIMA], [AREA, AGAIN])
    checks.warn(fitted, *of_mean, *of_shares, subject=f"Simulations of {name}")
    return checks.fails(*of_mean), checks.fails(*of_shares)
