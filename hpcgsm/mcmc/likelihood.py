"""The log-likelihood of a tile of days, given the shared parameters and the days' whitened latents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcgsm import _native
from hpcgsm.arrays import Array, Mask, Scores, Values
from hpcgsm.data.observations import Observations
from hpcgsm.fields.covariance import Covariance
from hpcgsm.model import Model


class Latents(NamedTuple):
    """One row a day. Every entry is standard normal under the prior, whatever the parameters."""

    field: Array
    """The white noise behind an unconditional field, by site."""
    noise: Array
    """That field's nugget at the day's exceedances. Entries past their number are idle."""
    mixture: Array


@dataclass
class Evaluation:
    """By day: the log-likelihood, and its derivatives in the latents and in the parameters."""

    value: Array
    gradient: Latents
    scores: Scores

    def copy_days(self, source: "Evaluation", days: Mask) -> None:
        self.value[days] = source.value[days]
        for mine, theirs in zip(self.gradient, source.gradient, strict=True):
            mine[days] = theirs[days]
        for name, score in self.scores.items():
            score[days] = source.scores[name][days]


class TileLikelihood:
    """Holds what depends on the parameters alone, and is called with the latents."""

    def __init__(
        self, model: Model, observed: Observations, layout: _native.Layout, values: Values, covariance: Covariance
    ) -> None:
        self._model = model
        self._values = values
        self._covariance = covariance
        self._conditioning = _native.Conditioning(layout, covariance.native)
        self._x, self._margin_jacobian, self._margin_pullback = model.margins.from_data(observed, values)

    def __call__(self, latents: Latents) -> Evaluation:
        return self._evaluate(latents, probe=None)

    def force(self, latents: Latents) -> Latents:
        """The gradient in the latents alone, to about four digits, for the inside of a trajectory."""
        field = latents.field.astype(np.float32) @ self._covariance.single_root.T
        return self._run_kernel(latents, field, force_only=True, probe=None)[0]

    def probe(self, latents: Latents, rng: np.random.Generator) -> Evaluation:
        """Random derivatives whose outer product has, for each day, the Gauss-Newton curvature as its mean.

        The outer product of the true derivatives estimates the curvature only if the model is true.
        On gridded rainfall it is wrong by a factor of 50 in both directions.
        """
        probe = rng.standard_normal((2, *latents.field.shape))
        probe[0] = probe[0] @ self._covariance.root.T
        return self._evaluate(latents, probe)

    def _run_kernel(
        self, latents: Latents, field: NDArray[np.floating], force_only: bool, probe: Array | None
    ) -> tuple[Latents, Scores, list[Array]]:
        """The gradient, the mixture's scores, and the kernel's other results."""
        scale, scale_pullback = self._model.mixture.scale(latents.mixture, self._values)
        by_site = scale if scale.shape == field.shape else np.broadcast_to(scale, field.shape)
        d_scale, d_white, d_noise, *rest = self._conditioning.evaluate(
            self._x, by_site, latents.field, field, latents.noise, force_only, probe
        )
        if by_site is not scale:
            d_scale = d_scale.sum(axis=1, keepdims=True)
        d_mixture, scores = scale_pullback(d_scale, not force_only)
        return Latents(d_white, d_noise, d_mixture), scores, rest

    def _evaluate(self, latents: Latents, probe: Array | None) -> Evaluation:
        field = latents.field @ self._covariance.root.T
        gradient, scores, (value, d_x, d_covariance) = self._run_kernel(latents, field, False, probe)
        scores |= self._margin_pullback(d_x, probe is None)
        scores |= dict(zip(self._covariance.names, d_covariance.T, strict=True))
        scores["ratio"] += np.vecdot(gradient.field, latents.field) / (2 * self._values["ratio"])
        return Evaluation(value + self._margin_jacobian, gradient, scores)
