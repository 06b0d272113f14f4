"""The latents and Z given some days' values, at parameters that are known. It runs the sampler's own latent kernel.

Z is drawn by conditioning by kriging, which is Matheron's rule (Wilson et al. 2021).
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.dense import DenseAlgebra
from hpcgsm.likelihood.process import Process
from hpcgsm.likelihood.records import Latents
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.adaptation.metric import running_mean
from hpcgsm.mcmc.kernels.latent_ghmc import LatentPoint
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.stages import SAMPLING, WarmupStage
from hpcgsm.mcmc.state import State
from hpcgsm.model.fields.covariance import Covariance
from hpcgsm.model.model import Model

WARMUP, WARMUP_MOVES = 40, 3
CATCHING_UP = 4  # moves after the parameters change


class DayChains:
    """It has one chain a row. They continue from one value of the parameters to the next, which must be near it."""

    def __init__(self, model: Model, observed: Observations, values: Values, rng: np.random.Generator) -> None:
        self._model, self._observed, self._rng, self._options = model, observed, rng, SamplerOptions()
        self._has_field = bool(observed.censored.any())
        self._layout = self._algebra(values).layout(observed)
        first = self._options.latent_kernel.initial(
            len(observed.values), self._layout.widths, model.mixture.latents, rng
        )
        latents, memory, self._tuning = first
        _, days, pattern = np.unique(observed.exceeds, axis=0, return_index=True, return_inverse=True)
        self._groups = [(np.flatnonzero(pattern.ravel() == i), observed.exceeds[day]) for i, day in enumerate(days)]
        self._state = State(self._hold(values, latents)[0], memory)
        for done in range(WARMUP):
            stage = self._options.warmup.early if 2 * done < WARMUP else self._options.warmup.late
            self._move(stage, WARMUP_MOVES, max(2 / (done + 2), stage.curvature_weight))

    def _algebra(self, values: Values) -> DenseAlgebra:
        return DenseAlgebra(replace(self._model, scalars=(), fixed=values, is_sparse=False), self._has_field)

    def _hold(self, values: Values, latents: Latents) -> tuple[LatentPoint, Covariance]:
        algebra, layout = self._algebra(values), self._layout
        self._likelihood = TileLikelihood(Process(algebra, values), self._observed, layout.widths, layout.plan(values))
        evaluation = self._likelihood(latents)
        if not np.isfinite(evaluation.value).all():
            raise InputError("A given value is impossible under the fit. It may lie beyond the end of its margin.")
        return LatentPoint(latents, evaluation), algebra.covariance(values)

    def _move(self, stage: WarmupStage, moves: int, curvature_weight: float = 0.0) -> Latents:
        kernel, rng, tuning = self._options.latent_kernel, self._rng, self._tuning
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
        """Gives the mixing latents (count, rows, latents) and Z (count, rows, sites), with that many moves between.

        Z is the unconditional field, conditioned by kriging on the exceedances, plus a truncated normal nugget.
        """
        observed, rng = self._observed, self._rng
        point, covariance = self._hold(values, self._state.point.latents)
        self._state = State(point, self._state.memory)
        self._move(SAMPLING, CATCHING_UP)
        white, noise, latents = map(np.array, zip(*(self._move(SAMPLING, moves) for _ in range(count)), strict=True))
        if not self._has_field:
            white, noise = (rng.standard_normal((count, *own.shape)) for own in (observed.values, observed.excess))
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
        return latents, np.where(observed.exceeds, scores, field + sd * nugget)
