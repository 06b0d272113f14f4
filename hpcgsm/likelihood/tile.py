"""The log-likelihood of a tile of days, given the shared parameters and the days' latents.

Whatever the algebra, its mean over the latents is the censored likelihood of Huser, Opitz and Thibaud (2017, section
4.1). docs/algebras.md has the formulas, and `records` has the arrays' shapes.
"""

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Singles
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Plan, Widths
from hpcgsm.likelihood.noise import normals
from hpcgsm.likelihood.process import Process
from hpcgsm.likelihood.records import CurvatureSample, Evaluation, Latents, Steps, TrajectoryEnd
from hpcgsm.model.margins.base import pool
from hpcgsm.model.margins.distortion import gradient_in_shifts


class TileLikelihood:
    """It holds what depends on the parameters alone, and is called with the latents."""

    def __init__(self, process: Process[Plan], observed: Observations, widths: Widths, plan: Plan) -> None:
        self._model, self._values = process.model, process.values
        self._of_blend, self._of_correlation = tuple(process.blend.jacobian), process.factor.names
        self._process, self._widths, self._plan = process, widths, plan
        self.observed = observed
        self._levels = levels = process.algebra.levels(observed, process.values)
        self._kernels = process.factor.kernels(plan, levels.base, levels.excess)

    def __call__(self, latents: Latents) -> Evaluation:
        return self._evaluate(latents, noise=None)

    @property
    def slope(self) -> Array | float:
        return self._levels.slope

    def of_values(self, observed: Observations) -> "TileLikelihood":
        """Gives the likelihood of other values that exceed at the same sites."""
        return TileLikelihood(self._process, observed, self._widths, self._plan)

    def gradient_in_odds(self, evaluation: Evaluation, knots: Array) -> Array:
        """Gives the gradient (knots,) in a distortion of a copula's margins. It is 0 for other margins."""
        if (in_odds := self._levels.in_odds) is None:
            return np.zeros(len(knots))
        return gradient_in_shifts(*in_odds(evaluation.d_base, evaluation.d_excess), knots)

    def gradient(self, evaluation: Evaluation, by_day: bool, with_jacobian: bool = True) -> Array:
        """Gives the gradient in the estimated parameters' values, as (days, dimension) or summed over the days."""
        model, rows = self._model, evaluation.value.shape if by_day else ()
        parts = [
            self._levels.pullback(evaluation.d_base, evaluation.d_excess, by_day, with_jacobian),
            {name: pool(own, by_day) for name, own in evaluation.gradients.items()},
        ]
        if evaluation.d_power.size:
            parts.append(model.mixture.from_powers(pool(evaluation.d_power, by_day), self._values))
        total = model.flatten(parts[0], rows)
        for part in parts[1:]:
            total += model.flatten(part, rows)
        return total

    def integrate(
        self, latents: Latents, field: Singles, momentum: Singles, steps: Steps, reach: float
    ) -> TrajectoryEnd:
        """Follows each day's trajectory by split Hamiltonian Monte Carlo (Shahbaba, Lan, Johnson and Neal 2014).

        Kicks by the likelihood alternate with the prior's own flow, which is a rotation. `field` is that of the
        evaluation at these latents. A censored site that lies more than `reach` of the nugget's standard deviations
        below its threshold exerts no force, which changes only the acceptance probability.
        """
        end = self._kernels.integrate(
            latents.field_noise, field, latents.nugget_noise, latents.mixing_latents, momentum, *steps, reach
        )
        return TrajectoryEnd(
            Latents(end.field_noise, end.nugget_noise, end.mixing_latents), end.momentum, end.energy_change
        )

    def drawn_field(self, latents: Latents) -> Array:
        """Gives the Z (days, sites) that these latents stand for. Only sequential algebra has one."""
        assert isinstance(self._kernels, _native.SequentialTile)
        effects = self._model.mixture.effects(latents.mixing_latents, self._values)
        return self._kernels.draw(latents.field_noise, effects.value)

    def curvature_sample(self, latents: Latents, rng: np.random.Generator) -> CurvatureSample:
        """Gives the gradients that random residuals would cause, whose covariance is the Gauss-Newton curvature.

        The idea is that of curvature propagation (Martens, Sutskever and Swersky 2012). The covariance of the true
        gradients is the curvature only if the model is true. On gridded rainfall it is out by a factor of 50 either
        way.
        """
        days, sites = len(latents.field_noise), len(self._levels.base)
        noise = normals(days, self._widths.curvature_noise, rng), normals(days, sites, rng)
        evaluation = self._evaluate(latents, noise)
        return CurvatureSample(self.gradient(evaluation, by_day=True, with_jacobian=False), evaluation.d_mixing_latents)

    def _evaluate(self, latents: Latents, noise: tuple[Singles, Singles] | None) -> Evaluation:
        model, values = self._model, self._values
        effects = model.mixture.effects(latents.mixing_latents, values)
        density = self._kernels.evaluate(latents.field_noise, latents.nugget_noise, effects.value, noise)
        gradients = dict(zip(self._of_correlation, density.d_covariance.T, strict=True))
        gradients |= model.field.from_log_ratio(density.d_log_ratio, values)
        gradients |= model.mixture.from_blend_power(density.d_beta)
        by_layer = density.d_effects
        d_effects = by_layer[:, 0]
        for name, change in effects.jacobian.items():
            gradients[name] = gradients.get(name, 0) + np.vecdot(d_effects, change)
        for layer, name in enumerate(self._of_blend, start=1):
            gradients[name] = gradients.get(name, 0) + np.vecdot(by_layer[:, layer], effects.value)
        value, d_mixing_latents = density.value + self._levels.log_jacobian, d_effects * effects.slope
        return Evaluation(
            value, density.field, density.d_base, density.d_excess, density.d_power, d_mixing_latents, gradients
        )
