"""The log-likelihood of a tile of days, given the shared parameters and the days' whitened latents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
        self._observed = observed
        self._values = values
        self._covariance = covariance
        self._conditioning = _native.Conditioning(layout, covariance.native)
        self._x, self._margin_jacobian, self._margin_pullback = model.margins.from_data(observed, values)

    def __call__(self, latents: Latents) -> Evaluation:
        return self._evaluate(latents, latents.field @ self._covariance.root.T, with_scores=True, probe=None)

    def force(self, latents: Latents) -> Latents:
        """The gradient in the latents alone, which may be rough, for the inside of a trajectory."""
        root = self._covariance.force_root
        return self._evaluate(latents, latents.field.astype(root.dtype) @ root.T, with_scores=False, probe=None).gradient

    def probe(self, latents: Latents, rng: np.random.Generator) -> Evaluation:
        """Random derivatives whose outer product has, for each day, the Gauss-Newton curvature as its mean.

        The outer product of the true derivatives estimates the curvature only if the model is true.
        On gridded rainfall it is wrong by a factor of 50 in both directions.
        """
        probe = rng.standard_normal((2, *latents.field.shape))
        probe[0] = probe[0] @ self._covariance.root.T
        return self._evaluate(latents, latents.field @ self._covariance.root.T, with_scores=True, probe=probe)

    def _evaluate(self, latents: Latents, field: Array, with_scores: bool, probe: Array | None) -> Evaluation:
        covariance = self._covariance
        z, mixture_jacobian, mixture_pullback = self._model.mixture.gaussian_scores(
            self._x, self._observed, latents.mixture, self._values
        )
        value, d_z, d_field, d_noise, d_covariance = self._conditioning.evaluate(
            z, field, latents.noise, with_scores, probe
        )
        value += self._margin_jacobian + mixture_jacobian

        with_jacobian = probe is None
        d_x, d_mixture, scores = mixture_pullback(d_z, with_jacobian, with_scores)
        force = d_field.astype(covariance.force_root.dtype, copy=False)
        gradient = Latents(force @ covariance.force_root, d_noise, d_mixture)
        if not with_scores:
            return Evaluation(value, gradient, {})

        scores |= self._margin_pullback(d_x, with_jacobian)
        scores |= dict(zip(covariance.names, d_covariance.T, strict=True))
        scores["ratio"] += np.vecdot(d_field, field) / (2 * self._values["ratio"])
        for name, slope in covariance.force_slopes.items():
            scores[name] += np.einsum("ij,ij->i", force @ slope, latents.field)
        return Evaluation(value, gradient, scores)
