"""The log-likelihood of a tile of days, given the shared parameters and the days' whitened latents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices, Scores, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Algebra, Layout
from hpcgsm.likelihood.noise import normals
from hpcgsm.model.margins.base import pool
from hpcgsm.model.mixtures.variables import Variable

FORCE_REACH = 2.6  # censored sites further below their threshold, in t, exert no force on the latents

_NODES = _native.Mixing.nodes()


class Latents(NamedTuple):
    """One row a day. Every entry is standard normal under the prior, whatever the parameters."""

    field: Array
    """The white noise behind an unconditional field, by site or by vertex. This and the next can be empty."""
    noise: Array
    """That field's nugget at the day's exceedances. Entries past their number are idle."""
    mixture: Array


class Steps(NamedTuple):
    """Of each day's trajectory."""

    number: Indices
    of_field: Array
    of_mixture: Array
    """(days, latents)"""


@dataclass
class Evaluation:
    """By day: the log-likelihood and its derivatives."""

    value: Array
    field: Singles
    """The unconditional field."""
    d_base: Singles
    d_excess: Array
    d_power: Singles
    d_mixture: Array
    """In the mixture's latents."""
    scores: Scores
    """In the parameters of the mixture and the field."""

    def copy_days(self, source: "Evaluation", days: Indices) -> None:
        for name in ("value", "field", "d_base", "d_excess", "d_power", "d_mixture"):
            getattr(self, name)[days] = getattr(source, name)[days]
        for name, score in self.scores.items():
            score[days] = source.scores[name][days]


class Process:
    """The law of X at one value of the parameters, as all the tiles need it."""

    def __init__(self, algebra: Algebra, values: Values) -> None:
        self.algebra = algebra
        self.model = model = algebra.model
        self.values = values
        self.covariance = algebra.covariance(values)
        mixture = model.mixture
        self.blend = blend = mixture.blend(values)
        scale = np.array(mixture.scale_effects(_NODES, values)[:2])
        location = np.array(mixture.location(_NODES, values)[:2]) if mixture.has_location else None
        weights = blend.layers(model.field.sites)
        self.mixing = algebra.mixing(
            _native.Mixing(mixture.scales, *weights, blend.beta, blend.powers, scale, location)
        )

    def effects(self, latents: Array) -> Variable:
        return self.model.mixture.effects(latents, self.values)


class TileLikelihood:
    """Holds what depends on the parameters alone, and is called with the latents."""

    def __init__(self, process: Process, observed: Observations, layout: Layout) -> None:
        self._process = process
        self._probe_width = layout.probe_width
        self._levels = levels = process.model.margins.from_data(observed, process.model.mixture, process.values)
        self._native = process.algebra.tile(layout, process.covariance, process.mixing, levels.base, levels.excess)

    def __call__(self, latents: Latents) -> Evaluation:
        return self._evaluate(latents, probe=None)

    def scores(self, evaluation: Evaluation, by_day: bool, with_jacobian: bool = True) -> Array:
        """The derivatives in the values of all the estimated parameters: each day's, or their sum."""
        model, rows = self._process.model, evaluation.value.shape if by_day else ()
        parts = [
            self._levels.pullback(evaluation.d_base, evaluation.d_excess, by_day, with_jacobian),
            {name: pool(score, by_day) for name, score in evaluation.scores.items()},
        ]
        if evaluation.d_power.size:
            parts.append(model.mixture.from_sites({"phi": pool(evaluation.d_power, by_day)}, self._process.values))
        return np.sum([model.flatten(part, rows) for part in parts], axis=0)

    def travel(
        self, latents: Latents, field: Singles, momentum: Singles, steps: Steps
    ) -> tuple[Latents, Singles, Array]:
        """The end of each day's trajectory, and the change in the energy of its prior and momentum.

        The momentum's columns are those of the latents, side by side.
        """
        end = self._native.integrate(
            latents.field, field, latents.noise, latents.mixture, momentum, *steps, FORCE_REACH
        )
        return Latents(end.field_noise, end.nugget_noise, end.mixing_latents), end.momentum, end.energy_change

    def probe(self, latents: Latents, rng: np.random.Generator) -> tuple[Array, Array]:
        """Random derivatives, in the parameters and in the mixture's latents, with one row a day.

        The mean of a row's outer product is the day's Gauss-Newton curvature. That of the true derivatives
        is the curvature only if the model is true: on gridded rainfall it is out by a factor of 50 either way.
        """
        days, sites = len(latents.field), len(self._levels.base)
        evaluation = self._evaluate(latents, (normals(days, self._probe_width, rng), normals(days, sites, rng)))
        return self.scores(evaluation, by_day=True, with_jacobian=False), evaluation.d_mixture

    def _evaluate(self, latents: Latents, probe: tuple[Singles, Singles] | None) -> Evaluation:
        process = self._process
        effects = process.effects(latents.mixture)
        found = self._native.evaluate(latents.field, latents.noise, effects.value, probe)
        value, by_layer = found.value, found.d_effects
        scores = dict(zip(process.covariance.names, found.d_covariance.T, strict=True))
        scores |= {"ratio": found.d_log_ratio, "beta": found.d_beta}
        scores["ratio"] /= process.values["ratio"]
        d_effects = by_layer[:, 0]
        for name, sensitivity in effects.sensitivities.items():
            scores[name] = scores.get(name, 0) + np.vecdot(d_effects, sensitivity)
        for layer, name in enumerate(process.blend.sensitivities, start=1):
            scores[name] = scores.get(name, 0) + np.vecdot(by_layer[:, layer], effects.value)
        value += self._levels.log_jacobian
        d_mixture = d_effects * effects.slope
        return Evaluation(value, found.field, found.d_base, found.d_excess, found.d_power, d_mixture, scores)
