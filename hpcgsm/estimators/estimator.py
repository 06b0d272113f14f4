"""One method on one data set: its estimate, and the refits that each rank makes by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.config.schema import InferenceSection
from hpcgsm.data.observations import Observations
from hpcgsm.estimators.bootstrap import block_sample, simulated_sample
from hpcgsm.estimators.objective import Objective, Tiles
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.search import Optimum, covariance, maximise
from hpcgsm.estimators.space import Space, is_free_angle
from hpcgsm.estimators.start import first_guess, middle, sides
from hpcgsm.estimators.two_step import TwoStep
from hpcgsm.model.margins.distortion import distorted, odds_knots
from hpcgsm.model.margins.ranks import RankMargins
from hpcgsm.model.model import Model

REPLICATE = "replicate"
NULL_FREE, NULL_HELD = "null, with beta free", "null, with beta held"


class Refit(NamedTuple):
    """It names a kind of replicate and its number, or a parameter and the value at which a profile holds it."""

    name: str
    value: float


BETA_ZERO = Refit("beta", 0.0)


class _GivenUp(Exception):
    pass


@dataclass(frozen=True)
class Estimator:
    settings: InferenceSection
    model: Model
    observed: Observations
    quantile: float | None
    """This is the probability level of the thresholds."""
    must_stop: Callable[[], bool] | None = None
    """It is called before each evaluation of the likelihood in a refit."""

    @cached_property
    def sample(self) -> Sample:
        return Sample.of(self.observed, self.model.margins, self.model.fixed)

    def distorted_sample(self, shifts: tuple[float, ...]) -> Sample:
        """Gives the sample under a distortion of a copula's margins, or as it is with no shifts."""
        if not shifts:
            return self.sample
        return replace(self.sample, levels=distorted(self.sample.levels, odds_knots(self.observed), np.array(shifts)))

    @cached_property
    def space(self) -> Space:
        return Space(self.model.scalars)

    @property
    def is_ranked(self) -> bool:
        return isinstance(self.model.margins, RankMargins)

    def estimate(self, objective: Objective) -> Optimum:
        def search(space: Space) -> tuple[float, Optimum]:
            values = {**self.model.fixed, **middle(space)}
            if self.settings.method != "two-step":
                found = maximise(objective, space, first_guess(lambda own: objective(own).sum(), space, values))
                return found.log_likelihood, found
            steps = TwoStep(replace(self.model, scalars=space.parameters), self.sample, objective)
            found = steps.estimate(steps.first_guess(values))
            return steps.merit(found.values), found

        return self._turned(max(map(search, sides(self.space)), key=lambda pair: pair[0])[1], 0.0)

    def _turned(self, found: Optimum, near: float) -> Optimum:
        """A half turn changes nothing, so a free angle is given within a quarter turn of another."""
        if not any(map(is_free_angle, self.model.scalars)):
            return found
        angle = near + (found.values["angle"] - near + np.pi / 2) % np.pi - np.pi / 2
        return found._replace(values=found.values | {"angle": angle})

    def covariance(self, objective: Objective, values: Values) -> Array:
        """Gives the covariance (dimension, dimension) of the estimated position.

        The two-step method has a likelihood only for the field, and only if the margins are known. The rest is then
        NaN.
        """
        if self.settings.method != "two-step":
            return covariance(objective, self.space, values)
        result = np.full((self.model.dimension,) * 2, np.nan)
        if not self.sample.is_copula or not any(p.name in self.space.names for p in self.model.mixture.parameters):
            space = TwoStep(self.model, self.sample, objective).field_space
            indices = [self.space.names.index(name) for name in space.names]
            result[np.ix_(indices, indices)] = covariance(objective, space, values)
        return result

    def _objective(self, sample: Sample) -> Objective:
        tiles = Tiles(self.settings.method, self.model, sample)

        def evaluate(values: Values) -> Array:
            if self.must_stop and self.must_stop():
                raise _GivenUp
            return tiles(values)

        return evaluate

    def _replicate(self, number: int, values: Values) -> Optimum:
        settings, rng = self.settings, np.random.default_rng([self.settings.seed, number])
        if settings.resampling == "block":
            sample = block_sample(self.model, self.observed, self.quantile, settings.block_days, rng)
        else:
            sample = simulated_sample(self.model, self.observed, self.quantile, values, rng)
        objective = self._objective(sample)
        if settings.method != "two-step":
            return maximise(objective, self.space, values)
        steps = TwoStep(self.model, sample, objective)
        return steps.estimate_fast(values) if settings.resampling == "fast" else steps.estimate(values)

    def _null_replicate(self, kind: str, number: int, values: Values) -> Optimum:
        """The free fit searches as widely as the data's did, so that their gains have one law."""
        rng = np.random.default_rng([self.settings.seed, number, 1])
        sample = simulated_sample(self.model, self.observed, self.quantile, values, rng)
        objective = self._objective(sample)
        if kind == NULL_FREE:
            return self.estimate(objective)
        return maximise(objective, Space(p for p in self.model.scalars if p.name != "beta"), values)

    def _profile(self, name: str, value: float, values: Values) -> Optimum:
        """Gives one point of the profile likelihood, which is the maximum with this parameter held."""
        objective = self._objective(self.sample)
        others, start = Space(p for p in self.model.scalars if p.name != name), {**values, name: value}
        # The law's parameters trade off so steeply that the estimate can be a poor start.
        of_law = Space(p for p in others.parameters if any(p.name == own.name for own in self.model.mixture.parameters))
        starts = [start, first_guess(lambda own: objective(own).sum(), of_law, start)]
        return maximise(objective, others, max(starts, key=lambda own: np.nan_to_num(objective(own).sum(), nan=-1e300)))

    def refit(self, refit: Refit, values: Values) -> Optimum:
        """Refits in this process alone. It starts from the estimate, or for a null replicate from that at beta = 0."""
        if refit.name in (NULL_FREE, NULL_HELD):
            return self._null_replicate(refit.name, int(refit.value), values)
        if refit.name == REPLICATE:
            return self._turned(self._replicate(int(refit.value), values), values.get("angle", 0.0))
        return self._profile(*refit, values)


class RefitTask(NamedTuple):
    refit: Refit | None
    values: Values
    watch: Callable[[], Callable[[], bool]]
    """It gives the function that tells whether to give up."""


class Worker:
    """It holds one rank's tiles, and makes that rank's refits."""

    def __init__(self, estimator: Estimator, rank: int, ranks: int, block_of_day: Indices) -> None:
        self._must_stop: Callable[[], bool] = lambda: False
        self._estimator = replace(estimator, must_stop=lambda: self._must_stop())
        self._tiles = Tiles(estimator.settings.method, estimator.model, self._estimator.sample, rank, ranks)
        self._by_block = lru_cache(1)(
            lambda shifts: Tiles(
                estimator.settings.method,
                estimator.model,
                self._estimator.distorted_sample(shifts),
                rank,
                ranks,
                block_of_day,
            )
        )

    def by_tile(self, values: Values) -> dict[int, Array]:
        return self._tiles.by_tile(values)

    def by_block(self, values: Values, shifts: tuple[float, ...]) -> dict[int, Array]:
        """It is `by_tile` with the blocks of days as its groups, under a distortion of the margins."""
        return self._by_block(shifts).by_tile(values)

    def error_variances(self, values: Values) -> dict[int, Array]:
        return self._tiles.error_variances(values)

    def refit(self, task: RefitTask) -> Optimum | None:
        """Gives None if there is no refit to make, or if it is given up."""
        refit, values, watch = task
        self._must_stop = watch()
        try:
            return self._estimator.refit(refit, values) if refit else None
        except _GivenUp:
            return None
