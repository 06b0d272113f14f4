"""Estimates the persistence once a single day's law is fitted, by the method of simulated moments (McFadden 1989).

The model's lagged statistics come from one long simulation, whose random numbers are the same at every trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import ndtr

from hpcgsm.base.arrays import Array, Mask, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.estimators.lagged import Lagged, Ranked, of_unbroken_days
from hpcgsm.model.margins.base import EstimateError
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.persistence import LOWER, NAMES, UPPER, Drivers, Persistence, Region
from hpcgsm.parallel.spread import Spread

MOST_SITES = 64
TIMES_THE_RECORD, DAYS = 10, (20_000, 60_000)  # simulated, and the fewest and the most
SCORE_NODES = np.linspace(-4, 4, 25)
STEPS = np.array([0.03, 0.05, 0.1, 0.02])  # for finite differences, long enough to see past single exceedances
# A weak normal prior keeps a parameter in place where the record says nothing of it, as of the power at no persistence.
PRIOR_MEAN, PRIOR_SD = np.array([0.3, 0.3, 1.0, 0.0]), np.array([1.0, 1.0, 0.7, 0.5])
MOST_ITERATIONS, CLOSE = 8, 1.0  # the search ends at a step of that many standard errors


class PersistenceEstimate(NamedTuple):
    """Its error is a sum of the rows of `influence`, each times a standard normal weight."""

    vector: Array
    influence: Array
    """It is (rows, parameters). The first rows are the blocks of days', and take their weights in a replicate."""

    def error(self, blocks: int) -> EstimateError:
        return EstimateError(self.vector, self.influence[:blocks], partial(_weighted, self.influence[blocks:]))


def _weighted(rows: Array, rng: np.random.Generator) -> Array:
    return rng.standard_normal(len(rows)) @ rows


@dataclass(frozen=True)
class Simulator:
    """It gives the model's lagged statistics, at the sites and the levels of a record."""

    mixture: Mixture
    region: Region
    chances: Array
    floors: Array
    lags: list[int]
    days: int

    @classmethod
    def like(cls, record: Ranked, lags: list[int], mixture: Mixture, region: Region) -> "Simulator":
        days = int(np.clip(TIMES_THE_RECORD * len(record.scores), *DAYS))
        return cls(mixture, region, record.chances, record.floors, lags, days)

    def drivers(self, values: Values) -> Drivers:
        return Drivers(self.region, self.mixture.latents, values, np.arange(self.days), np.random.default_rng(0))

    def statistics(self, drivers: Drivers, values: Values, vector: Array) -> Array:
        x = self.mixture.mix(*drivers.days(Persistence.of(vector)), values).T.copy()
        nodes = self.mixture.marginal(values).upper_quantile(np.outer(ndtr(-SCORE_NODES), np.ones(len(x))))
        regional, exceeds = np.zeros(self.days), np.empty(x.shape, bool)
        for site, own in enumerate(x):
            regional += np.maximum(np.interp(own, nodes[:, site], SCORE_NODES), self.floors[site])
            rank = min(round((1 - self.chances[site]) * self.days), self.days - 2)
            exceeds[site] = own > np.partition(own, rank)[rank]
        return of_unbroken_days(exceeds.T, regional, self.lags)

    def at(self, vector: Array, values: Values) -> Array:
        return self.statistics(self.drivers(values), values, vector)


def _first_guess(target: Lagged, fixed: Values) -> Array:
    lag_one = float(np.clip(target.statistics[len(target.lags)], 0.05, 0.9))
    return np.array([fixed.get(name, own) for name, own in zip(NAMES, (lag_one, lag_one / 2, 1.2, 0.02), strict=True)])


def _search(
    simulator: Simulator, values: Values, target: Lagged, sd: Array, start: Array, is_free: Mask
) -> tuple[Array, Array, Array]:
    """Takes Gauss-Newton steps inside the bounds. Gives the estimate, its statistics and their Jacobian."""
    statistics, vector = partial(simulator.statistics, simulator.drivers(values), values), start.copy()
    for iteration in range(MOST_ITERATIONS):
        here, steps = statistics(vector), np.diag(np.where(vector + STEPS > UPPER, -STEPS, STEPS))[is_free]
        jacobian = np.transpose([(statistics(vector + step) - here) / step.sum() for step in steps])
        design = np.vstack([jacobian / sd[:, None], np.diag(1 / PRIOR_SD[is_free])])
        gaps = np.append((target.statistics - here) / sd, ((PRIOR_MEAN - vector) / PRIOR_SD)[is_free])
        move = lsq_linear(design, gaps, ((LOWER - vector)[is_free], (UPPER - vector)[is_free])).x
        move *= 1 if iteration < MOST_ITERATIONS // 2 else 0.5  # which ends any swinging to and fro
        vector[is_free] += move
        if np.linalg.norm(design @ move) < CLOSE:
            break
    return np.clip(vector, LOWER, UPPER).round(6), statistics(vector), jacobian


def estimate_persistence(
    simulator: Simulator,
    values: Values,
    target: Lagged,
    blocks: Blocks,
    fixed: Values,
    moved: Sequence[Values],
    moves: Array,
    spread: Spread,
) -> PersistenceEstimate:
    """`moved` has the day's parameters after a step in each, and `moves` (rows, steps) their error in those steps.

    The error has four sources: the record's statistics, the day's parameters, the simulation, and the prior.
    """
    is_free, by_block = np.array([name not in fixed for name in NAMES]), blocks.centred(target.influence)
    sd = np.maximum(np.sqrt(np.square(by_block).sum(axis=0)), target.least_sd)
    vector, here, jacobian = _search(simulator, values, target, sd, _first_guess(target, fixed), is_free)
    weighted, prior = jacobian / sd[:, None] ** 2, np.diag(1 / PRIOR_SD[is_free])
    of_gaps = np.zeros((len(moves), len(here)))
    of_gaps[: len(blocks)] = by_block
    of_gaps -= moves @ (np.reshape(spread(partial(simulator.at, vector), moved), (-1, len(here))) - here)
    of_simulation = by_block * np.sqrt(blocks.sizes.sum() / simulator.days)
    influence = np.zeros((len(moves) + len(blocks) + len(prior), len(NAMES)))
    rows = np.vstack([of_gaps @ weighted, of_simulation @ weighted, prior])
    influence[:, is_free] = rows @ np.linalg.inv(jacobian.T @ weighted + prior**2)
    return PersistenceEstimate(vector, influence)
