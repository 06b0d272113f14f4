"""What every mixing law provides. A new one gives its parameters, its scale or location, and its tail's limits."""

from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Gradients, Indices, Mask, Values
from hpcgsm.base.special import box_cox_log
from hpcgsm.model.mixtures.inversion import NEAR, PARAMETER_STEP, Forward, OddsCurve, tabulate
from hpcgsm.model.mixtures.knots import Basis, Pairs
from hpcgsm.model.mixtures.marginal import Marginal, TabulatedMarginal
from hpcgsm.model.mixtures.quadrature import scale_rule
from hpcgsm.model.mixtures.variables import Variable
from hpcgsm.model.parameters import Parameter, Vector

TYPICAL_LATENT = 0.6  # with every latent here, the scale grows with the parameters as X's 95% quantile does
TYPICAL_LOCATION_LATENT = 1.3


class Blend(NamedTuple):
    """These weights blend a day's scale effects into the scale at each site (Hazra, Huser and Bolin 2023, eq. 9).

    V = scale effects @ weights, and R = (1 + beta log V)^(1 / beta), which is V at beta = 0.
    """

    pairs: Pairs
    """Where all the sites share one scale, it holds the pairs of one site alone."""
    weights: Array
    """Its shape is (pairs,)."""
    jacobian: dict[str, Array]
    """It holds the weights' derivative (pairs,) in each parameter."""
    beta: float = 0.0
    powers: Array | None = None
    """Its shape is (sites,). With powers, the sampler's X is powers log V + the log-odds of Phi(Z)."""

    def of_days(self, effects: Array) -> Array:
        """Gives V as (days, sites), from effects (days, knots)."""
        shape = effects.shape[1], len(self.pairs.starts) - 1
        return effects @ sparse.csc_array((self.weights, self.pairs.knots, self.pairs.starts), shape)

    def layers(self, sites: int) -> tuple[Indices, Indices, Array]:
        """Gives the pairs' starts and knots for that many sites, and the weights stacked on their derivatives."""
        layers = np.array([self.weights, *self.jacobian.values()])
        if len(self.pairs.starts) > 2:
            return self.pairs.starts, self.pairs.knots, layers
        return np.arange(sites + 1) * len(self.weights), np.tile(self.pairs.knots, sites), np.tile(layers, sites)


class Mixture(ABC):
    """A Gaussian location-scale mixture is X = S + R Z (Dell'Oro, Gaetan and Opitz, section 3.1).

    A day has one standard normal latent for each scale effect, and then one for S. Each effect is its own quantile
    function at Phi(latent), which is the non-centred parameterisation (Papaspiliopoulos, Roberts and Skold 2007).
    """

    parameters: tuple[Parameter, ...] = ()
    vectors: tuple[Vector, ...] = ()
    scales = 1
    """R is blended from this many effects. With none, R is 1."""
    has_location: ClassVar[bool] = False
    has_knots: ClassVar[bool] = False
    basis: Basis
    """Only a law with knots has a basis."""
    support: ClassVar[_native.Support] = _native.Support.symmetric
    tail_parameter: str | None = None
    """This parameter decides whether the dependence is asymptotic. It is None where the law itself decides."""

    def log_scale(self, latents: Array, values: Values) -> Variable:
        """Gives the logarithm of each scale effect, in the shape of the latents."""
        return Variable(np.zeros_like(latents), np.zeros_like(latents), {})

    def location(self, latents: Array, values: Values) -> Variable:
        """Gives S, in the shape of the latents."""
        raise NotImplementedError

    def location_survival(self, s: Array, values: Values, upper: bool) -> Array:
        """Gives P(S > s), or P(-S > s) for the lower tail."""
        raise NotImplementedError

    @abstractmethod
    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        """Gives chi and chi-bar of two sites with the same S and R, whose Z have correlations `rho` in (-1, 1)."""

    def is_dependent(self, values: Values) -> Mask | bool:
        """Tells whether sites with the same S and R are asymptotically dependent, by site where that varies."""
        return bool(self.tail_limits(np.array(1 - 1e-6), values, True)[0])

    def chi_between(self, first: Array, second: Array, rho: Array, values: Values) -> Array | None:
        """Gives the limit of chi for pairs of sites with these weights (pairs, knots), or None with no formula."""
        return None

    def forward(self, values: Values) -> Forward | None:
        """Gives the CDF of X in closed form. With None, a scale mixture's is found by quadrature."""
        return None

    def log_radial(self, square: Array, count: Array, values: Values) -> Array | None:
        """Gives log E[R^-count exp(-square / (2 R^2))] in closed form, for arrays (days,).

        Quadrature takes its place where it is None or not finite.
        """
        return None if self.scales else -square / 2

    def log_blurred_location(self, x: Array, sd: Array, values: Values) -> Array:
        """Gives the log-density of S plus a centred normal variable with this standard deviation."""
        raise NotImplementedError

    def cdf_given_sd(self, x: Array, sd: Array, values: Values) -> Array:
        """Gives the CDF of S + R Z, where Z has this standard deviation."""
        return self.table(values, NEAR).cdf(x / sd, 0.0)

    @property
    def latents(self) -> int:
        return self.scales + self.has_location

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        """Gives the parameters, with any bounds that depend on the values of those that are fixed."""
        return self.parameters

    def warnings(self, supports: dict[str, tuple[float, float]]) -> list[str]:
        """Gives any warnings about a fit whose priors have these supports."""
        return []

    def blend(self, values: Values) -> Blend:
        pairs = Pairs(np.zeros(self.scales, int), np.arange(self.scales), np.array([0, self.scales]))
        return Blend(pairs, np.ones(self.scales), {})

    def influence(self, values: Values) -> sparse.csr_array:
        """Gives the basis weights (sites, knots) of a law with knots. Without a radius, they are at a likely one."""
        basis = self.basis
        pairs, log_weights, _ = basis.at(values.get(basis.radius.name, np.mean(basis.radius.likely)))
        return sparse.csr_array((np.exp(log_weights), pairs.knots, pairs.starts), (basis.sites, basis.count))

    def from_blend_power(self, gradient: Array) -> Gradients:
        """Gives the gradient in its parameters, from that in `Blend.beta`."""
        return {}

    def from_powers(self, gradient: Array, values: Values) -> Gradients:
        """Gives the gradient in its parameters, from that in `Blend.powers`, which has the sites on its last axis."""
        raise NotImplementedError

    def derived(self, values: Values) -> dict[str, Array]:
        """Gives what is reported beside the parameters."""
        return {}

    def scale_effects(self, latents: Array, values: Values) -> Variable:
        logarithm = self.log_scale(latents, values)
        scale = np.exp(logarithm.value)
        return logarithm.through(scale, scale)

    def effects(self, latents: Array, values: Values) -> Variable:
        """Gives the scale effects and then S, from latents. Both are (days, `self.latents`)."""
        if not self.has_location:
            return self.scale_effects(latents, values)
        parts = self.scale_effects(latents[:, :-1], values), self.location(latents[:, -1:], values)
        names = {name: None for part in parts for name in part.jacobian}
        return Variable(
            np.hstack([part.value for part in parts]),
            np.hstack([part.slope for part in parts]),
            {name: np.hstack([part.jacobian.get(name, 0 * part.value) for part in parts]) for name in names},
        )

    def mix(self, latents: Array, z: Array, values: Values) -> Array:
        """Gives X as (days, sites), from latents (days, `self.latents`) and Z (days, sites)."""
        location, scale = self._location_and_scale(latents, values)
        return scale * z + location

    def simulate(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        """Gives X as (days, sites), with a new S and R for each row of Z."""
        return self.mix(rng.standard_normal((len(z), self.latents)), z, values)

    def unmix(self, latents: Array, x: Array, values: Values) -> Array:
        """Gives the Z (days, sites) that `mix` takes to X."""
        location, scale = self._location_and_scale(latents, values)
        return (x - location) / scale

    def _location_and_scale(self, latents: Array, values: Values) -> tuple[Array | float, Array]:
        effects = self.effects(latents, values).value
        blend = self.blend(values)
        total = blend.of_days(effects[:, : self.scales]) if self.scales else np.ones((1, 1))
        scale = np.exp(box_cox_log(np.log(total), blend.beta)[0]) if blend.beta else total
        return effects[:, -1:] if self.has_location else 0.0, scale

    def log_typical_scale(self, values: Values) -> tuple[float, dict[str, float]]:
        """Gives the logarithm of a scale that is typical of exceedances, and its gradient."""
        if not self.scales:
            return 0.0, {}
        effects = self.scale_effects(np.full(self.scales, TYPICAL_LATENT), values)
        pairs, weights, weight_jacobian, beta, _ = self.blend(values)
        total = pairs.by_site(effects.value[pairs.knots] * weights)
        changes = {name: pairs.by_site(own[pairs.knots] * weights) for name, own in effects.jacobian.items()}
        for name, change in weight_jacobian.items():
            changes[name] = changes.get(name, 0) + pairs.by_site(effects.value[pairs.knots] * change)
        log_scale = np.log(total)
        gradient = {name: float(np.mean(change / (total * (1 + beta * log_scale)))) for name, change in changes.items()}
        if beta:
            log_scale, in_beta = box_cox_log(log_scale, beta)
            gradient["beta"] = float(in_beta.mean())
        return float(log_scale.mean()), gradient

    def typical_location(self, values: Values) -> tuple[float, dict[str, float]]:
        """Gives an S that is typical of exceedances, and its gradient."""
        value, _, jacobian = self.location(np.array([TYPICAL_LOCATION_LATENT]), values)
        return float(value[0]), {name: float(own[0]) for name, own in jacobian.items()}

    def odds_curve(self, values: Values, reach: float) -> OddsCurve:
        """Gives the law of X at a site with one scale effect, in the form that `tabulate` takes."""
        names = [parameter.name for parameter in type(self).parameters]
        if forward := self.forward(values):
            shifted = {name: self.forward({**values, name: values[name] + PARAMETER_STEP}) for name in names}
            return OddsCurve(self.support, forward, {name: own for name, own in shifted.items() if own})
        (log_scale, _, jacobian), log_weight, _ = scale_rule(partial(self.log_scale, values=values), reach)
        moved = [log_scale, *(log_scale + PARAMETER_STEP * jacobian[name] for name in names)]
        first, *rest = (partial(_native.mixture_odds, _native.Kernel.half_normal, own, log_weight) for own in moved)
        return OddsCurve(self.support, first, dict(zip(names, rest, strict=True)))

    def table(self, values: Values, reach: float) -> _native.QuantileTable:
        """Gives the quantile table of `odds_curve`, with derivatives in the class's parameters."""
        return _table(type(self), tuple(float(values[p.name]) for p in type(self).parameters), reach)

    def marginal(self, values: Values) -> Marginal:
        """Gives the law of X at each site."""
        names = [parameter.name for parameter in type(self).parameters]
        return TabulatedMarginal(partial(self.table, values), partial(self.table_shape, values), self.support, names)

    def table_shape(self, values: Values, sites: Indices) -> Array | float:
        """Gives the table's second argument at these sites, where it spans a parameter that varies by site."""
        return 0.0

    def from_sites(self, gradients: Gradients, values: Values) -> Gradients:
        """Gives the gradient in the parameters, from gradients (..., sites) in their values at each site."""
        return {name: gradient.sum(axis=-1) for name, gradient in gradients.items()}


@lru_cache(8)
def _table(kind: type[Mixture], parameters: tuple[float, ...], reach: float) -> _native.QuantileTable:
    values = {declared.name: value for declared, value in zip(kind.parameters, parameters, strict=True)}
    with np.errstate(all="ignore"):
        return tabulate(kind().odds_curve(values, reach), reach)
