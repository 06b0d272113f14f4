"""Consecutive days from a fit, at any sites and in one climate."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hpcgsm.analysis.climate import Climate
from hpcgsm.analysis.limits import require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.data.calendar import phases_of
from hpcgsm.data.timeline import Season, Timeline
from hpcgsm.model.persistence import PERSISTENCE, Drivers, Persistence, Region

STRETCH_YEARS, STRETCH_NUMBERS = 10, 2_000_000  # at most, in one unbroken simulation with one draw of the parameters
COPIES = 16  # of a stretch that are in memory at once


class Weather:
    """It gives X on any days. They are independent unless the fit has persistence."""

    def __init__(self, sites: PredictionSites) -> None:
        self.sites, self._persistence = sites, sites.fitted.persistence

    @cached_property
    def _region(self) -> Region:
        return Region(self.sites.field, self.sites.fitted.problem.dataset.sites.coordinates)

    def with_persistence(self, values: Values, rng: np.random.Generator) -> Values:
        """Adds a draw of the persistence, unless the values are a replicate's and have their own."""
        if self._persistence is None or PERSISTENCE in values:
            return values
        vector, _, hidden = self._persistence.error(blocks=0)
        return {**values, PERSISTENCE: vector + hidden(rng)}

    def x(self, values: Values, steps: Indices, rng: np.random.Generator) -> Array:
        """Gives it as (days, sites), at the estimated persistence unless the values have one."""
        mixture = self.sites.mixture
        if self._persistence is None:
            return mixture.simulate(self.sites.field.simulate(values, len(steps), rng), values, rng)
        persistence = Persistence.of(values.get(PERSISTENCE, self._persistence.vector))
        return mixture.mix(*Drivers(self._region, mixture.latents, values, steps, rng).days(persistence), values)


class Seasons:
    """These are whole years or seasons, as the data have them, in one or more climates that share their weather."""

    def __init__(self, sites: PredictionSites, climates: Sequence[Climate], rows_a_year: float) -> None:
        self.season, self.weather = Season.of_record(sites.fitted.problem.dataset.dates, rows_a_year), Weather(sites)
        self.worlds = [sites.on(self._times(own)) for own in climates]
        self.numbers = len(self.season) * len(sites.ids)
        """A year has so many values."""
        require_memory(COPIES * self.numbers, "Ask for fewer sites.")
        self.stretch_years = int(np.clip(STRETCH_NUMBERS // self.numbers, 1, STRETCH_YEARS))

    @property
    def sites(self) -> PredictionSites:
        return self.worlds[0]

    def _times(self, climate: Climate) -> Array | None:
        if not (change := self.weather.sites.fitted.problem.change):
            return None
        if self.season.dates:
            return change.terms.on(climate.covariates, phases_of(self.season.dates))
        days = change.terms.year(climate.covariates, every_day=True)
        return days[np.arange(len(self.season)) * len(days) // len(self.season)]

    def stretch(self, total: int, seed: int, first: int) -> tuple[Timeline, Array]:
        """Gives the stretch of `total` years that starts at the `first`. It has its own draw of the parameters."""
        rng, fitted = np.random.default_rng([seed, first, 3]), self.sites.fitted
        values = self.sites.draw_margins(fitted.draw(int(rng.integers(fitted.size))), rng)
        timeline = self.season.repeated(min(self.stretch_years, total - first))
        return timeline, self.sites.for_many_days(values)(self.weather.x(values, timeline.steps, rng), self.sites)

    def at(self, values: Values, years: int, rng: np.random.Generator) -> Iterator[tuple[Timeline, list[Array]]]:
        """Yields so many years in parts, at one value of the parameters. Each part has the days of every climate."""
        to_data, length = self.sites.for_many_days(values), max(STRETCH_NUMBERS // 4 // self.numbers, 1)
        for first in range(0, years, length):
            timeline = self.season.repeated(min(length, years - first))
            x = self.weather.x(values, timeline.steps, rng)
            yield timeline, [to_data(x, own) for own in self.worlds]
