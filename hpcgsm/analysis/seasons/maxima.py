"""The law of some measures' yearly maxima, with its uncertainty.

A long simulation at the estimates gives the law. It comes in pieces, and each is simulated again with the same random
numbers at one replicate of the parameters. So a short run shows how far that replicate moves the levels.

A level has a period of T years if the yearly maximum stays below it with chance exp(-1 / T). Separate episodes then
pass it once in T years on average (Langbein 1949), and for independent days it is the daily level of that period.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from hpcgsm.analysis.limits import require_memory
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.analysis.seasons.windows import Measures, yearly_maxima
from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError
from hpcgsm.parallel.pool import Pool

SHORTEST_PIECE, LONGEST_PERIOD = 100, 1000  # years
DRAWS_PER_PIECE, FEWEST_PIECES = 2, 20


def _piece(seasons: Seasons, measures: Measures, years: int, seed: int, number: int, values: Values) -> Array:
    """Gives the yearly maxima (years, climates, columns), with each column in rising order."""
    parts = [
        np.stack([yearly_maxima(measures.by_day(own, timeline), timeline) for own in worlds], axis=1)
        for timeline, worlds in seasons.at(values, years, np.random.default_rng([seed, number, 4]))
    ]
    return np.sort(np.concatenate(parts), axis=0)


def _nodes(ordered: Array) -> Array:
    """Sums up a piece by the means of its top 3 years, of the next 7, and so on in groups that triple."""
    counts = [own for own in (3, 10, 30, 100, 300) if 2 * own < len(ordered)]
    return np.array([own.mean(axis=0) for own in np.split(ordered, len(ordered) - np.array(counts[::-1]))])


def _of_replicate(seasons: Seasons, measures: Measures, years: int, seed: int, count: int, number: int) -> Array:
    rng = np.random.default_rng([seed, number, 5])
    values = seasons.weather.with_persistence(seasons.sites.draw_uncertain(number, count, rng), rng)
    return _nodes(_piece(seasons, measures, years, seed, number, values))


def _through(known: Array, wanted: Array, levels: Array) -> Array:
    """Maps levels (..., columns) along straight lines through nodes (replicates, nodes, columns).

    The levels' first axis is of the replicates, or has length 1.
    """
    levels = np.broadcast_to(levels, (len(known), *levels.shape[1:]))
    below = np.clip(np.sum(levels[:, :, None] > known[:, None], axis=2) - 1, 0, known.shape[1] - 2)
    (x0, x1), (y0, y1) = ([np.take_along_axis(own, below + side, axis=1) for side in (0, 1)] for own in (known, wanted))
    return y0 + (levels - x0) * np.divide(y1 - y0, x1 - x0, out=np.ones(x0.shape), where=(x1 > x0) & (y1 > y0))


@dataclass(frozen=True)
class YearlyMaxima:
    """They are of one climate. Levels are (levels, columns), and a replicate's have a first axis more."""

    ordered: Array
    """These are the long simulation's (years, columns), in rising order."""
    at_estimates: Array
    in_replicates: Array
    """These are each replicate's nodes (replicates, nodes, columns), and `at_estimates` has those of its piece."""

    @classmethod
    def simulated(
        cls, pool: Pool, seasons: Seasons, measures: Measures, longest_period: float, draws: int, seed: int
    ) -> list[Self]:
        """Gives one for each climate."""
        if longest_period > LONGEST_PERIOD:
            raise InputError(f"With a duration, a period can be at most {LONGEST_PERIOD:,} years.")
        years, count = max(int(longest_period), SHORTEST_PIECE), max(draws // DRAWS_PER_PIECE, FEWEST_PIECES)
        columns = len(seasons.worlds) * measures.columns_of(len(measures.regions)).start
        require_memory(3 * years * count * columns, "Ask for fewer draws or shorter periods.")
        work = partial(_piece, seasons, measures, years, seed, values=seasons.sites.at_estimates())
        found = list(pool.map(work, range(count), "seasons"))
        again = partial(_of_replicate, seasons, measures, years, seed, count)
        moved = np.array(list(pool.map(again, range(count), "replicates of the seasons")))
        nodes, ordered = np.array([_nodes(own) for own in found]), np.sort(np.concatenate(found), axis=0)
        return [cls(ordered[:, own], nodes[:, :, own], moved[:, :, own]) for own in range(len(seasons.worlds))]

    @property
    def years(self) -> int:
        return len(self.ordered)

    def on(self, columns: slice) -> "YearlyMaxima":
        return YearlyMaxima(
            self.ordered[..., columns], self.at_estimates[..., columns], self.in_replicates[..., columns]
        )

    def levels(self, chances: Array) -> Array:
        """Gives the levels that a year passes with these chances, which are (..., levels, columns or 1)."""
        places = np.clip((1 - chances) * (self.years + 1) - 1, 0, self.years - 1)
        below, columns = np.minimum(places.astype(np.intp), self.years - 2), np.arange(self.ordered.shape[1])
        low, high = self.ordered[below, columns], self.ordered[below + 1, columns]
        return low + (places - below) * (high - low)

    def error(self, chances: Array) -> Array:
        """Gives the Monte Carlo standard error of those levels."""
        sd = np.sqrt(chances * (1 - chances) / self.years)
        return (self.levels(chances - sd) - self.levels(chances + sd)) / 2

    def chances(self, levels: Array) -> Array:
        """Gives the share of the years that pass each level."""
        by_column = zip(self.ordered.T, np.moveaxis(levels, -1, 0), strict=True)
        below = np.stack([np.searchsorted(own, level, "right") for own, level in by_column], axis=-1)
        return (self.years - below) / self.years

    def to_replicates(self, levels: Array) -> Array:
        """Gives the levels that are as rare in each replicate as these are at the estimates."""
        return _through(self.at_estimates, self.in_replicates, levels)

    def from_replicates(self, levels: Array) -> Array:
        return _through(self.in_replicates, self.at_estimates, levels)


def yearly_chance(periods: Array) -> Array:
    return -np.expm1(-1 / periods)
