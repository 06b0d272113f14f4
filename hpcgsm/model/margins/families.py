"""The parametric laws of a margin. Each is a function of t = log(1 + shape (y - origin) / scale) / shape.

A surface is a parameter at each site, on the scale on which it is modelled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, exprel, log_expit, logit

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.special import box_cox_log
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.bulk import MONTH, Bulk
from hpcgsm.model.margins.copula import Probabilities
from hpcgsm.model.margins.interpolation import Interpolation

Surfaces = dict[str, Any]

EULER = 0.5772
FARTHEST = 600.0  # t, at which a probability still has a logarithm
CHANCE = "chance"
"""Robust intervals add this surface to the logarithm of the chance of exceeding the threshold."""
LINKS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "logit": (logit, expit),
}


class Surface(NamedTuple):
    """A surface has a link function, and normal priors on its level and on each covariate's slope."""

    link: str
    mean: float
    sd: float
    slope_sd: float
    """It is 0 for a parameter that is the same at every site."""


class ReducedLaw(NamedTuple):
    """This is the law of the reduced variate t, at (entries,). `density_slope` is the log-density's derivative."""

    log_cdf: Array
    log_survival: Array
    log_density: Array
    density_slope: Array | float
    jacobian: dict[str, tuple[Array, Array]]
    """These are the derivatives of the log-odds and the log-density in any further surfaces of the law."""


SHAPE = Surface("identity", 0.0, 0.5, 0.25)


class Family(ABC):
    surfaces: dict[str, Surface]
    least_reduced = 1e-100
    """The law is read no lower than this t."""
    sign = 1
    """It is -1 where the location is that of minima, in the user's sign."""

    @abstractmethod
    def _origin(self, surfaces: Surfaces) -> Array: ...

    @abstractmethod
    def _reduced(self, t: Array, sites: Indices, surfaces: Surfaces) -> ReducedLaw: ...

    @abstractmethod
    def _reduced_quantile(self, below: Array, above: Array, surfaces: Surfaces) -> Array: ...

    def at(self, sites: Interpolation) -> Self:
        """Gives the family at other sites, which differs only if it holds something by site."""
        return self

    def chance_influence(self, observed: Observations, blocks: Blocks) -> Array | None:
        """Gives each block's influence (blocks, sites) on `CHANCE`, where the family takes that from the data."""
        return None

    def probabilities(self, y: Array, sites: Indices, surfaces: Surfaces) -> Probabilities:
        """Gives the law at values and sites (entries,), from surfaces (sites,). It is NaN outside the support."""
        shape, inverse_scale = surfaces["shape"][sites], np.exp(-surfaces["scale"])[sites]
        z = (y - self._origin(surfaces)[sites]) * inverse_scale
        t, t_in_shape = box_cox_log(z, shape)
        law = self._reduced(t, sites, surfaces)
        odds_slope = np.exp(law.log_density - law.log_cdf - law.log_survival)
        in_t = np.array([odds_slope, law.density_slope - shape])
        in_z = in_t / (1 + shape * z)
        jacobian = {"scale": -z * in_z, "shape": t_in_shape * in_t}
        jacobian["scale"][1] -= 1
        jacobian["shape"][1] -= t
        if CHANCE in surfaces:
            jacobian[CHANCE] = np.array([-odds_slope, np.ones(len(y))])
        if "location" in self.surfaces:
            jacobian["location"] = -self.sign * inverse_scale * in_z
        jacobian |= {name: np.array(pair) for name, pair in law.jacobian.items()}
        value = np.array([law.log_cdf - law.log_survival, law.log_density - surfaces["scale"][sites] - shape * t])
        return Probabilities(value, jacobian)

    def quantiles(self, below: Array, above: Array, surfaces: Surfaces) -> Array:
        t = self._reduced_quantile(below, above, surfaces)
        return self._origin(surfaces) + np.exp(surfaces["scale"]) * t * exprel(surfaces["shape"] * t)

    def survival(self, y: Array, surfaces: Surfaces) -> Array:
        """Gives P(Y > y) for values (..., sites), which is 0 beyond the upper end."""
        z, shape = (y - self._origin(surfaces)) * np.exp(-surfaces["scale"]), surfaces["shape"]
        t = np.where(shape * z > -1, box_cox_log(z, shape + 0 * z)[0], np.copysign(np.inf, z))
        sites = np.broadcast_to(np.arange(y.shape[-1]), y.shape).ravel()
        law = self._reduced(np.clip(t, self.least_reduced, FARTHEST).ravel(), sites, surfaces)
        return np.where(t == np.inf, 0, np.exp(law.log_survival).reshape(y.shape)) + 0 * y

    def completed(self, observed: Observations, months: Indices | None) -> Self:
        """Gives it with a law for the values below the threshold too, if it has none."""
        return self


class Gev(Family):
    """This is the generalised extreme-value (GEV) law of block maxima, parameterised as in Coles (2001)."""

    least_reduced = -10.0

    def __init__(self, observed: Observations) -> None:
        centre, spread = np.nanmean(observed.values), np.nanstd(observed.values)
        scale = np.sqrt(6) / np.pi * spread
        self.sign = observed.sign
        self.surfaces = {
            "location": Surface("identity", self.sign * (centre - EULER * scale), 10 * spread, 10 * spread),
            "scale": Surface("log", np.log(scale), 3, 1),
            "shape": SHAPE,
        }

    def _origin(self, surfaces: Surfaces) -> Array:
        return self.sign * surfaces["location"]

    def _reduced(self, t: Array, sites: Indices, surfaces: Surfaces) -> ReducedLaw:
        rate = np.exp(-t)
        return ReducedLaw(-rate, np.log(-np.expm1(-rate)), -t - rate, rate - 1, {})

    def _reduced_quantile(self, below: Array, above: Array, surfaces: Surfaces) -> Array:
        return -np.log(np.log1p(above / below))


class Gpd(Family):
    """This is the generalised Pareto law (GPD) of the excesses over each site's threshold (Pickands 1975).

    The probability of exceeding the threshold is held at the share of the data that do.
    """

    def __init__(self, observed: Observations) -> None:
        self.threshold = observed.threshold
        exceedances = observed.exceeds.sum(axis=0)
        self.log_chance = np.log(exceedances / (exceedances + observed.censored.sum(axis=0)))
        mean_excess = observed.excess.sum() / exceedances.sum()
        self.surfaces = {"scale": Surface("log", np.log(mean_excess), 3, 1), "shape": SHAPE}
        self._bulk: Bulk | None = None

    def completed(self, observed: Observations, months: Indices | None) -> Self:
        whole = copy(self)
        whole._bulk = Bulk.of(observed, months)
        return whole

    def at(self, sites: Interpolation) -> Self:
        moved = copy(self)
        moved.threshold, moved.log_chance = sites.interpolate(self.threshold), sites.average(self.log_chance)
        moved._bulk = self._bulk and self._bulk.at(sites, moved.threshold)
        return moved

    def quantiles(self, below: Array, above: Array, surfaces: Surfaces) -> Array:
        of_tail, censored = super().quantiles(below, above, surfaces), -np.expm1(self._log_chance(surfaces))
        if self._bulk is None or not (is_short := below < censored).any():
            return of_tail
        return np.where(is_short, self._bulk.quantiles(below / censored, surfaces[MONTH]), of_tail)

    def survival(self, y: Array, surfaces: Surfaces) -> Array:
        of_tail = super().survival(y, surfaces)
        if self._bulk is None or not (is_short := y < self.threshold).any():
            return of_tail
        shares = self._bulk.shares(y, surfaces[MONTH])
        return np.where(is_short, 1 + np.expm1(self._log_chance(surfaces)) * shares, of_tail)

    def _origin(self, surfaces: Surfaces) -> Array:
        return self.threshold

    def chance_influence(self, observed: Observations, blocks: Blocks) -> Array:
        """This is the threshold's own error.

        A GPD above one level is a GPD above any higher one. So an error in the quantile that gave the threshold is, to
        first order, the same as an error in the chance of exceeding that level, and ties do not disturb this form.
        """
        exceeding, censored = blocks.totals(observed.exceeds), blocks.totals(observed.censored)
        return (exceeding - np.exp(self.log_chance) * (exceeding + censored)) / exceeding.sum(axis=0)

    def _log_chance(self, surfaces: Surfaces) -> Array:
        return np.minimum(self.log_chance + surfaces[CHANCE], 0) if CHANCE in surfaces else self.log_chance

    def _reduced(self, t: Array, sites: Indices, surfaces: Surfaces) -> ReducedLaw:
        log_survival = self._log_chance(surfaces)[sites] - t
        return ReducedLaw(np.log(-np.expm1(log_survival)), log_survival, log_survival, -1.0, {})

    def _reduced_quantile(self, below: Array, above: Array, surfaces: Surfaces) -> Array:
        """The threshold stands for every value below it."""
        return np.maximum(self._log_chance(surfaces) - np.log(above), 0)


class Egpd(Family):
    """This is the extended generalised Pareto law of Naveau, Huser, Ribereau and Hannart (2016).

    Its CDF is weight H^kappa + (1 - weight) H^(kappa + kappa_gap), where H is the GPD's, as in section 7.2 of Dell'Oro,
    Gaetan and Opitz.
    """

    def __init__(self, observed: Observations) -> None:
        self.surfaces = {
            "scale": Surface("log", np.log(observed.values[observed.exceeds].mean()), 3, 1),
            "shape": SHAPE,
            "weight": Surface("logit", 0.0, 1.5, 1),
            "kappa": Surface("log", 0.0, 1.5, 0),
            "kappa_gap": Surface("log", 1.0, 1, 0),
        }

    def _origin(self, surfaces: Surfaces) -> Array:
        return np.zeros(len(surfaces["scale"]))

    def _reduced(self, t: Array, sites: Indices, surfaces: Surfaces) -> ReducedLaw:
        kappa, gap = np.exp(surfaces["kappa"])[sites], np.exp(surfaces["kappa_gap"])[sites]
        powers = np.array([kappa, kappa + gap])
        weights = np.exp(log_expit(np.array([surfaces["weight"], -surfaces["weight"]])))[:, sites]
        log_h = -np.log1p(1 / np.expm1(t))
        cdfs, survivals = weights * np.exp(powers * log_h), weights * -np.expm1(powers * log_h)
        cdf, survival, rise = cdfs.sum(axis=0), survivals.sum(axis=0), (powers * cdfs).sum(axis=0)
        shares, log_h_slope = powers * cdfs / rise, 1 / np.expm1(t)
        in_powers = np.array([cdfs * log_h / (cdf * survival), shares * (log_h + 1 / powers)])
        in_weight = (survivals[1] * weights[0] - survivals[0] * weights[1]) / (cdf * survival)
        jacobian = {
            "weight": (in_weight, shares[0] - weights[0]),
            "kappa": tuple(in_powers.sum(axis=1) * kappa),
            "kappa_gap": tuple(in_powers[:, 1] * gap),
        }
        slope = ((shares * powers).sum(axis=0) - 1) * log_h_slope - 1
        return ReducedLaw(np.log(cdf), np.log(survival), np.log(rise * log_h_slope), slope, jacobian)

    def _reduced_quantile(self, below: Array, above: Array, surfaces: Surfaces) -> Array:
        """Solves for t by Newton's method on log F. That is convex in log H, so it converges from above."""
        kappa, gap, weight = np.exp(surfaces["kappa"]), np.exp(surfaces["kappa_gap"]), expit(surfaces["weight"])
        target, log_h = -np.log1p(above / below), np.zeros(below.shape)
        for _ in range(50):
            fall = (1 - weight) * np.expm1(gap * log_h)
            step = (kappa * log_h + np.log1p(fall) - target) / (kappa + gap * (1 - weight + fall) / (1 + fall))
            log_h = log_h - step
            if not (np.abs(step) > -1e-13 * log_h).any():
                break
        return np.log1p(1 / np.expm1(-log_h))


FAMILIES: dict[str, Callable[[Observations], Family]] = {"gev": Gev, "gpd": Gpd, "egpd": Egpd}
