"""The latents and Z given some days' values, at parameters that are known. It runs the sampler's own day kernel."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import DenseAlgebra
from hpcgsm.likelihood.tile import Latents, Process, TileLikelihood
from hpcgsm.mcmc.kernels.latent_ghmc import DayKernel
from hpcgsm.mcmc.shard import first_state
from hpcgsm.mcmc.stages import EARLY, FROZEN, LATE, Tuning
from hpcgsm.model.fields.covariance import Covariance
from hpcgsm.model.model import Model

WARMUP, WARMUP_MOVES = 40, 3
CATCHING_UP = 4  # moves after the parameters change


class DayChains:
    """One chain a row. They carry on from one value of the parameters to the next, which must be near it."""

    def __init__(self, model: Model, observed: Observations, values: Values, rng: np.random.Generator) -> None:
        self._model, self._observed, self._rng = model, observed, rng
        self._has_field = bool(observed.censored.any())
        self._layout = DenseAlgebra(self._held_at(values), self._has_field).layout(observed)
        self._state = first_state(model, self._layout, len(observed.values), False, rng)
        _, first, pattern = np.unique(observed.exceeds, axis=0, return_index=True, return_inverse=True)
        self._groups = [(np.flatnonzero(pattern.ravel() == i), observed.exceeds[day]) for i, day in enumerate(first)]
        self._hold(values)
        for done in range(WARMUP):
            tuning = EARLY if 2 * done < WARMUP else LATE
            self._move(tuning, WARMUP_MOVES, max(2 / (done + 2), tuning.probe_weight))

    def _held_at(self, values: Values) -> Model:
        return replace(self._model, scalars=(), fixed=values, is_sparse=False)

    def _hold(self, values: Values) -> Covariance:
        process = Process(DenseAlgebra(self._held_at(values), self._has_field), values)
        self._likelihood = TileLikelihood(process, self._observed, self._layout)
        self._evaluation = self._likelihood(self._state.latents)
        if not np.isfinite(self._evaluation.value).all():
            raise InputError("A given value is impossible under the fit. It may lie beyond the end of its margin.")
        return process.covariance

    def _move(self, tuning: Tuning, moves: int, probe_weight: float = 0.0) -> Latents:
        kernel = DayKernel(self._state, self._rng, None, tuning)
        if probe_weight:
            kernel.learn_curvature(self._likelihood.probe(self._state.latents, self._rng)[1], probe_weight)
        for _ in range(moves):
            self._evaluation = kernel.move(self._likelihood, self._evaluation)[0]
        return self._state.latents

    def sample(self, values: Values, count: int, moves: int) -> tuple[Array, Array]:
        """The mixture's latents and Z at every site, each as (count, rows, ...), with that many moves between."""
        observed, rng, covariance = self._observed, self._rng, self._hold(values)
        self._move(FROZEN, CATCHING_UP)
        white, noise, latents = map(np.array, zip(*(self._move(FROZEN, moves) for _ in range(count)), strict=True))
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
        log_chance = np.where(observed.censored, log_ndtr((scores - field) / sd), 0)
        nugget = ndtri_exp(log_chance - rng.standard_exponential(field.shape))
        return latents, np.where(observed.exceeds, scores, field + sd * nugget)
