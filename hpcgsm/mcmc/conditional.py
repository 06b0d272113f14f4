"""The latents and Z given some days' values, at parameters that are known. It runs the sampler's own latent kernel."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.base.errors import InputError
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Algebra
from hpcgsm.likelihood.dense import DenseAlgebra
from hpcgsm.likelihood.process import Process
from hpcgsm.likelihood.records import Latents
from hpcgsm.likelihood.sequential import SequentialAlgebra
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.adaptation.metric import running_mean
from hpcgsm.mcmc.kernels.latent_ghmc import LatentPoint
from hpcgsm.mcmc.options import default_options
from hpcgsm.mcmc.stages import SAMPLING, WarmupStage
from hpcgsm.mcmc.state import State
from hpcgsm.model.model import Model

WARMUP, WARMUP_MOVES = 40, 3
CATCHING_UP = 4  # moves after the parameters change


class DayChains(ABC):
    """It has one chain a row. They continue from one value of the parameters to the next, which must be near it."""

    def __init__(self, model: Model, observed: Observations, values: Values, rng: np.random.Generator) -> None:
        self._model, self._observed, self._rng, self._options = model, observed, rng, default_options(model.algebra)
        self._kernel = self._options.latent_kernel.for_data(observed, model.mixture.latents)
        kernel, layout = self._kernel, self._algebra(values).layout(observed)
        self._widths, self._plan = layout.widths, layout.plan({**model.fixed, **values})
        latents, memory, self._tuning = kernel.initial(len(observed.values), layout.widths, model.mixture.latents, rng)
        self._hold(values)
        self._state = State(self._point(kernel.lifted(latents, self._likelihood)), memory)
        for done in range(WARMUP):
            stage = self._options.warmup.early if 2 * done < WARMUP else self._options.warmup.late
            self._move(stage, WARMUP_MOVES, max(2 / (done + 2), stage.curvature_weight))

    @abstractmethod
    def _algebra(self, values: Values) -> Algebra[Any]: ...

    @abstractmethod
    def _fields(self, samples: list[Latents], values: Values) -> Array:
        """Gives Z (samples, rows, sites)."""

    def _hold(self, values: Values) -> None:
        process = Process(self._algebra(values), {**self._model.fixed, **values})
        self._likelihood = TileLikelihood(process, self._observed, self._widths, self._plan)

    def _point(self, latents: Latents) -> LatentPoint:
        evaluation = self._likelihood(latents)
        if not np.isfinite(evaluation.value).all():
            raise InputError("A given value is impossible under the fit. It may lie beyond the end of its margin.")
        return LatentPoint(latents, evaluation)

    def _move(self, stage: WarmupStage, moves: int, curvature_weight: float = 0.0) -> Latents:
        kernel, rng, tuning = self._kernel, self._rng, self._tuning
        state = State(self._state.point, kernel.begin(self._state.memory, stage, rng))
        if curvature_weight:
            sample = self._likelihood.curvature_sample(state.point.latents, rng).in_mixing_latents
            tuning = tuning._replace(curvature=running_mean(tuning.curvature, np.square(sample), curvature_weight))
        for _ in range(moves):
            state, info = kernel.step(state, self._likelihood, tuning, rng)
            tuning = self._options.latent_adaptation(tuning, info, stage) if stage.step_rate else tuning
        self._state, self._tuning = state, tuning
        return state.point.latents

    def sample(self, values: Values, count: int, moves: int) -> tuple[Array, Array]:
        """Gives the mixing latents (count, rows, latents) and Z (count, rows, sites), with that many moves between."""
        self._hold(values)
        self._state = State(self._point(self._state.point.latents), self._state.memory)
        self._move(SAMPLING, CATCHING_UP)
        samples = [self._move(SAMPLING, moves) for _ in range(count)]
        return np.array([own.mixing_latents for own in samples]), self._fields(samples, values)


class _SequentialChains(DayChains):
    @cached_property
    def _shared_algebra(self) -> SequentialAlgebra:
        return SequentialAlgebra(self._model, self._options.lookahead)

    def _algebra(self, values: Values) -> SequentialAlgebra:
        return self._shared_algebra

    def _fields(self, samples: list[Latents], values: Values) -> Array:
        return np.array([self._likelihood.drawn_field(own) for own in samples])


class _KrigedChains(DayChains):
    """Z is an unconditional field, conditioned by Matheron's rule (Wilson et al. 2021), plus a truncated nugget."""

    def _algebra(self, values: Values) -> DenseAlgebra:
        self._latest = DenseAlgebra(replace(self._model, scalars=(), fixed=values), bool(self._observed.censored.any()))
        return self._latest

    @cached_property
    def _groups(self) -> list[tuple[Indices, Mask]]:
        """These are the rows that have each set of exceedances."""
        exceeds = self._observed.exceeds
        _, days, pattern = np.unique(exceeds, axis=0, return_index=True, return_inverse=True)
        return [(np.flatnonzero(pattern.ravel() == i), exceeds[day]) for i, day in enumerate(days)]

    def _fields(self, samples: list[Latents], values: Values) -> Array:
        observed, rng, covariance = self._observed, self._rng, self._latest.covariance(values)
        white, noise, latents = map(np.array, zip(*samples, strict=True))
        if not observed.censored.any():
            white, noise = (
                rng.standard_normal((len(samples), *own.shape)) for own in (observed.values, observed.excess)
            )
        x = self._model.margins.to_x(np.maximum(observed.values, observed.threshold), self._model.mixture, values)
        scores = np.array([self._model.mixture.unmix(own, x, values) for own in latents])
        root, sd = covariance.root, np.sqrt(covariance.nugget)
        smooth, field = root @ root, white @ root
        for rows, above in self._groups:
            if order := above.sum():
                gap = (scores[:, rows] - field[:, rows])[..., above] - sd[above] * noise[:, rows, :order]
                total = smooth[np.ix_(above, above)] + np.diag(sd[above] ** 2)
                field[:, rows] += gap @ np.linalg.solve(total, smooth[above])
        log_probability = np.where(observed.censored, log_ndtr((scores - field) / sd), 0)
        nugget = ndtri_exp(log_probability - rng.standard_exponential(field.shape))
        return np.where(observed.exceeds, scores, field + sd * nugget)


def day_chains(model: Model, observed: Observations, values: Values, rng: np.random.Generator) -> DayChains:
    """They have sequential algebra if the fit had, or if its sites are too many for dense algebra."""
    field = model.field.for_answers
    if model.algebra != "sequential" and field is model.field:
        return _KrigedChains(replace(model, algebra="dense"), observed, values, rng)
    defaults = {own.name: own.default for own in field.parameters if own.name not in values}
    sequential = replace(model, field=field, fixed={**model.fixed, **defaults}, algebra="sequential")
    return _SequentialChains(sequential, observed, values, rng)
