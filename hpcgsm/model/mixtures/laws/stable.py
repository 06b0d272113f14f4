"""The stable mixture (Shi, Zhang, Risser and Shaby 2024): X(s) = R(s)^phi(s) g(Z(s)), where g = Phi / (1 - Phi).

R(s) is a Wendland blend of Levy variables, and so a Levy variable itself. A copula does not see its scale,
so the sampler divides that out, and works with log X = phi log R + log g(Z) for a standard R = 1 / N^2.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit, log_ndtr

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Gradients, Indices, Mask, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures import inversion
from hpcgsm.model.mixtures.base import Blend, Mixture
from hpcgsm.model.mixtures.inversion import NEAR, Forward, OddsCurve
from hpcgsm.model.mixtures.knots import Basis
from hpcgsm.model.mixtures.variables import Variable
from hpcgsm.model.parameters import Parameter, Vector

LOGIT_SD = 1.5  # of the prior on phi at a knot, which is then nearly uniform
LOG_LEVY_STEP = 0.3
GUESS_POINTS = 7
LAST_STEP = 1e-7  # of Newton's method, which then leaves an error of about its square
LARGEST_LOG = 640  # of X; the terms that matter beyond it overflow

# The tail changes from g's to R's ever more sharply at phi = 1/2, so the pieces crowd there.
PHI_EDGES = np.array([0, 0.2, 0.33, 0.41, 0.46, 0.5, 0.54, 0.59, 0.67, 0.8, 1])
ODDS_EDGES = np.array([-40, -22, -12, -7, -4, -2, 0, 2, 4, 7, 12, 22, 40])


@cache
def _rule(reach: float) -> tuple[Array, Array]:
    """Gives the nodes of the trapezoid rule in log R, and the logarithms of its weights. Both are (nodes,)."""
    log_levy = np.arange(-5.5, 2 * (reach + 30), LOG_LEVY_STEP)
    return log_levy, np.log(LOG_LEVY_STEP / np.sqrt(2 * np.pi)) - (log_levy + np.exp(-log_levy)) / 2


def _forward(phi: float, reach: float) -> Forward:
    log_levy, log_weight = _rule(reach)

    def odds(y: Array) -> tuple[Array, Array]:
        usable = np.where(np.abs(y) < LARGEST_LOG, y, np.nan)
        return _native.mixture_odds(_native.Kernel.odds, phi * log_levy, log_weight, usable)

    return odds


def _extrapolation(known: Array, wanted: float) -> Array:
    """Gives the weights (known,) of Lagrange's polynomial through the known points, at the wanted one."""
    ratios = (wanted - known) / (known[:, None] - known + np.diag(wanted - known))
    return ratios.prod(axis=1)


@cache
@np.errstate(all="ignore")
def table_of_every_phi() -> _native.QuantileTable:
    """Tabulates the quantiles of log X by piecewise Chebyshev interpolation in the log-odds and in phi.

    Newton's method solves for every node, and starts by extrapolating the solutions at the last few phi.
    """
    odds_half, phi_half = np.diff(ODDS_EDGES)[:, None] / 2, np.diff(PHI_EDGES)[:, None] / 2
    targets = (ODDS_EDGES[:-1, None] + odds_half * (inversion.POINTS + 1)).ravel()
    phis = (PHI_EDGES[:-1, None] + phi_half * (inversion.POINTS + 1)).ravel()
    nodes = np.empty((len(phis), len(targets), 2))
    interpolate = np.linalg.inv(chebyshev.chebvander(inversion.POINTS, inversion.TERMS - 1)).astype(float)
    differentiate = np.linalg.solve(interpolate, inversion.DIFFERENTIATE @ interpolate)
    for i, phi in enumerate(phis):
        known = slice(max(0, i - GUESS_POINTS), i)
        forward, y = _forward(phi, NEAR), _extrapolation(phis[known], phi) @ nodes[known, :, 0] if i else targets
        for _ in range(inversion.MOST_ITERATIONS):
            u, log_slope = forward(y)
            y = y + (targets - u) * np.exp(-log_slope)
            if np.abs(targets - u).max() < LAST_STEP:
                break
        d_log_slope = log_slope.reshape(len(odds_half), -1) @ differentiate.T / odds_half
        nodes[i, :, 0], nodes[i, :, 1] = y, log_slope + (targets - u) * d_log_slope.ravel()

    def along_both(of_phi: Array, of_odds: Array, array: Array) -> Array:
        """The array is (phi pieces, odds pieces, phi terms, odds terms, layers)."""
        return (of_phi @ (of_odds @ array).reshape(*array.shape[:3], -1)).reshape(array.shape)

    shape = len(phi_half), inversion.TERMS, len(odds_half), inversion.TERMS, 2
    level = along_both(interpolate, interpolate, nodes.reshape(shape).swapaxes(1, 2))
    last = max(np.abs(level[:, :, -1]).max(), np.abs(level[:, :, :, -1]).max())
    if not last < inversion.NOISY_TOLERANCE:
        raise FloatingPointError(f"the stable law's table has an error of {last:.1g}")
    identity = np.eye(inversion.TERMS)
    in_odds = along_both(identity, inversion.DIFFERENTIATE, level) / odds_half[:, :, None, None]
    in_phi = along_both(inversion.DIFFERENTIATE, identity, level) / phi_half[:, :, None, None, None]
    layers = along_both(
        inversion.TO_POWERS, inversion.TO_POWERS, np.concatenate([level, in_odds, in_phi, 0 * level], -1)
    )
    return _native.QuantileTable(_native.Support.real, ODDS_EDGES, PHI_EDGES, layers)


class StableAtOneSite(Mixture):
    """This is the law of log X at one site, where R is a standard Levy variable."""

    parameters: tuple[Parameter, ...] = (Parameter("phi", Uniform(lower=0, upper=1), upper=1, likely=(0.2, 0.8)),)
    support = _native.Support.real

    def log_scale(self, latents: Array, values: Values) -> Variable:
        """Gives log R by inverting P(R > r) = P(|N| < r^(-1/2)), where N is standard normal."""
        log_cdf, _ = _native.log_normal_cdf(latents)
        size = _native.score_of_odds(np.log1p(-np.expm1(log_cdf)) - log_cdf)
        return Variable(-2 * np.log(size), np.exp((size**2 - latents**2) / 2) / size, {})

    def powers(self, values: Values) -> Array:
        return np.asarray(values["phi"])

    def mix(self, latents: Array, z: Array, values: Values) -> Array:
        return self._shift(latents, values) + log_ndtr(z) - log_ndtr(-z)

    def unmix(self, latents: Array, x: Array, values: Values) -> Array:
        return _native.score_of_odds(x - self._shift(latents, values))

    def _shift(self, latents: Array, values: Values) -> Array:
        return self.powers(values) * np.log(self.blend(values).of_days(self.scale_effects(latents, values).value))

    def odds_curve(self, values: Values, reach: float) -> OddsCurve:
        return OddsCurve(self.support, _forward(values["phi"], reach))

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        phi = values["phi"]
        if not upper or phi <= 0.5:
            return 0.0, np.maximum(rho, 4 * phi - 1) if upper else rho
        # By Breiman's (1965) lemma, chi is E g(min Z)^a / E g(Z)^a with a = 1 / (2 phi). The last is pi a / sin(pi a).
        index, step = 1 / (2 * phi), 0.01
        t = np.arange(-12, 12, step)
        z = np.sinh(t) / 20
        log_density = np.log(np.cosh(t) / 20) - (z**2 + np.log(2 * np.pi)) / 2
        smaller = np.log(2) + log_ndtr(-np.sqrt((1 - rho) / (1 + rho))[..., None] * z)
        moment = step * np.exp(log_density + smaller + index * (log_ndtr(z) - log_ndtr(-z))).sum(axis=-1)
        return moment * np.sinc(index), 1.0


class Stable(StableAtOneSite):
    """This is the mixture over space, with one Levy variable at each knot."""

    has_knots = True

    def __init__(self, basis: Basis, phi_weights: Array | None = None) -> None:
        """`phi_weights` is (sites, knots), and interpolates the logit of phi. Without it, phi is one number."""
        self.basis = basis
        self.scales = basis.count
        self.phi_weights = phi_weights
        self.tail_parameter = "phi" if phi_weights is None else "phi_logit"
        self.parameters = (*(StableAtOneSite.parameters if phi_weights is None else ()), basis.radius)
        if phi_weights is not None:
            knots = phi_weights.shape[1]
            self.vectors = (Vector("phi_logit", np.zeros(knots), np.full(knots, LOGIT_SD), np.ones((1, knots))),)

    def powers(self, values: Values) -> Array:
        if self.phi_weights is None:
            return np.full(self.basis.sites, values["phi"])
        return expit(self.phi_weights @ values["phi_logit"])

    def is_dependent(self, values: Values) -> Mask:
        return self.powers(values) > 0.5

    def derived(self, values: Values) -> dict[str, Array]:
        return {} if self.phi_weights is None else {"phi": self.powers(values)}

    def blend(self, values: Values) -> Blend:
        """The scale of a sum of Levy variables is the square of the sum of their scales' roots."""
        pairs, log_basis, in_radius = self.basis.at(self.basis.radius_in(values))
        shares = np.exp(log_basis / 2)
        shares /= pairs.totals(shares)
        jacobian = {name: shares**2 * (own - pairs.totals(shares * own)) for name, own in in_radius.items()}
        return Blend(pairs, shares**2, jacobian, powers=self.powers(values))

    def table(self, values: Values, reach: float) -> _native.QuantileTable:
        return table_of_every_phi()

    def table_shape(self, values: Values, sites: Indices) -> Array | float:
        return values["phi"] if self.phi_weights is None else self.powers(values)[sites]

    def from_powers(self, gradient: Array, values: Values) -> Gradients:
        return self.from_sites({"phi": gradient}, values)

    def from_sites(self, gradients: Gradients, values: Values) -> Gradients:
        if self.phi_weights is None:
            return super().from_sites(gradients, values)
        phi = self.powers(values)
        return {"phi_logit": gradients["phi"] * (phi * (1 - phi)) @ self.phi_weights}
