"""The law of X at one site, with SciPy's method names, and the tail dependence of a pair.

chi and chi-bar are the coefficients of Coles, Heffernan and Tawn (1999). At a finite level they come from quadrature
over R, and each law gives its own limits.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, ndtri_exp

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import FAR, NEAR
from hpcgsm.model.mixtures.joint import both_above, over_smaller, scale_nodes
from hpcgsm.model.mixtures.laws.hot import Hot
from hpcgsm.model.mixtures.laws.shot import chi_of_process, chi_of_scale
from hpcgsm.model.mixtures.laws.stable import StableAtOneSite, table_of_every_phi

Tail = Literal["upper", "lower"]


class MarginalLaw:
    """Methods take numbers or arrays, and give NaN outside their domain."""

    def __init__(self, mixture: Mixture, values: Values) -> None:
        self._mixture = mixture
        self._values = values

    def _table(self, reach: float) -> _native.QuantileTable:
        try:
            return self._mixture.table(self._values, reach)
        except FloatingPointError as error:
            raise InputError(f"These parameters are too extreme for double precision: {error}.") from None

    def _ask(self, query: str, argument: Array) -> Array:
        """Only entries far in a tail go to the far table, so none depends on the others."""
        near = self._table(NEAR)
        result = getattr(near, query)(argument, 0.0)
        if query in ("isf", "ppf"):
            far = (argument < np.exp(-NEAR)) & (argument > 0)
        else:
            lowest, highest = near.ppf(np.exp(-NEAR), 0.0), near.isf(np.exp(-NEAR), 0.0)
            far = ((argument < lowest) | (argument > highest)) & np.isfinite(argument)
        if far.any():
            result[far] = getattr(self._table(FAR), query)(argument[far], 0.0)
        return result

    def _answer(self, query: str, argument: ArrayLike) -> Array:
        return self._ask(query, np.asarray(argument, dtype=float))[()]

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x)."""
        return self._answer("sf", x)

    def cdf(self, x: ArrayLike) -> Array:
        """P(X <= x)."""
        return self._answer("cdf", x)

    def isf(self, q: ArrayLike) -> Array:
        """The inverse of `sf`."""
        return self._answer("isf", q)

    def ppf(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`."""
        return self._answer("ppf", q)

    def logpdf(self, x: ArrayLike) -> Array:
        """The logarithm of the density."""
        return self._answer("logpdf", x)

    def pdf(self, x: ArrayLike) -> Array:
        """The density."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Independent draws. `random_state` is a seed or a NumPy generator."""
        rng = np.random.default_rng(random_state)
        z = np.asarray(rng.standard_normal(size))
        latents = rng.standard_normal((z.size, self._mixture.latents))
        with np.errstate(over="ignore"):
            return self._mixture.mix(latents, z.reshape(-1, 1), self._values).reshape(z.shape)[()]

    def chi(self, rho: ArrayLike, level: ArrayLike | None = None, tail: Tail = "upper") -> Array:
        """P(U1 > level | U2 > level), for two sites whose Gaussian parts have correlation `rho`.

        In the lower tail it is P(U1 < level | U2 < level). Without a level, it is the limit.
        """
        return self._dependence(rho, level, tail, 0, lambda both, one: both / one)

    def chibar(self, rho: ArrayLike, level: ArrayLike | None = None, tail: Tail = "upper") -> Array:
        """2 log P(U1 > level) / log P(U1 > level, U2 > level) - 1, with the arguments of `chi`."""
        return self._dependence(rho, level, tail, 1, lambda both, one: 2 * np.log(one) / np.log(both) - 1)

    @np.errstate(all="ignore")
    def _dependence(
        self, rho: ArrayLike, level: ArrayLike | None, tail: Tail, which: int, from_probabilities: Callable[..., Array]
    ) -> Array:
        if tail not in ("upper", "lower"):
            raise InputError(f'tail must be "upper" or "lower", not {tail!r}.')
        given, upper = np.asarray(rho, dtype=float), tail == "upper"
        inside = np.clip(np.nan_to_num(given), -1 + 1e-16, 1 - 1e-16)
        if level is None:
            result = self._mixture.tail_limits(inside, self._values, upper)[which]
        else:
            one = 1 - np.asarray(level, dtype=float) if upper else np.asarray(level, dtype=float)
            one = np.where((one > 0) & (one < 1), one, np.nan)
            joint = np.vectorize(lambda r, p: np.nan if np.isnan(p) else self._both_exceed(r, p, upper), otypes=[float])
            result = from_probabilities(joint(inside, one), one)
        return np.where(np.abs(given) <= 1, np.where(given == 1, 1 + 0 * result, result), np.nan)[()]

    def _both_exceed(self, rho: float, probability: float, upper: bool) -> float:
        """Gives the probability that both sites pass the level which one passes with the given probability."""
        x = self.isf(probability) if upper else -self.ppf(probability)
        log_scale, weights = scale_nodes(self._mixture, self._values)
        scale = np.exp(np.clip(log_scale, -700, 700))
        if not self._mixture.has_location:
            return float(weights @ both_above(rho, x / scale))
        z, of_z = over_smaller(rho, x / scale)
        return weights @ np.vecdot(of_z, self._mixture.location_survival(x - scale[:, None] * z, self._values, upper))


class ShotLaw(MarginalLaw):
    """The law at a site that one knot alone reaches. Every site has its tail."""

    def __init__(self, values: Values) -> None:
        super().__init__(Hot(), values)

    def _weights(self, first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
        pair = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
        sound = all(own.ndim and (own >= 0).all() and np.allclose(own.sum(axis=-1), 1) for own in pair)
        if not sound or pair[0].shape[-1] != pair[1].shape[-1]:
            raise InputError("Each site needs one weight a knot, on the last axis, and they must sum to one.")
        return pair

    def chi_of_scale(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The limit of chi for R at two sites with these basis weights (SHOT's Proposition 2)."""
        return chi_of_scale(*self._weights(first, second)) * (self._values["beta"] == 0 or np.nan)

    def chi_between(self, first: ArrayLike, second: ArrayLike, rho: ArrayLike) -> Array:
        """The limit of chi for X at two sites with these basis weights (SHOT's Proposition 3)."""
        given = np.where(np.abs(np.asarray(rho, dtype=float)) <= 1, rho, np.nan)
        return chi_of_process(*self._weights(first, second), given, self._values["gamma"]) * (self._values["beta"] == 0)


class StableLaw(MarginalLaw):
    """`phi` and `scale` may be arrays, which broadcast against the arguments."""

    def __init__(self, phi: ArrayLike, scale: ArrayLike) -> None:
        self._phi = np.asarray(phi, dtype=float)
        self._shift = self._phi * np.log(scale)
        super().__init__(StableAtOneSite(), {"phi": self._phi[()]})

    def _ask_of_logarithm(self, query: str, argument: Array) -> Array:
        if self._phi.ndim == 0:
            return self._ask(query, argument)
        argument, phi = np.broadcast_arrays(argument, self._phi)
        table = table_of_every_phi()
        repeats = argument.shape[argument.ndim - self._phi.ndim :] == self._phi.shape
        result = getattr(table, query)(argument, self._phi if repeats else phi)
        if query in ("isf", "ppf"):
            far = (argument < np.exp(-NEAR)) & (argument > 0)
        else:
            far = (argument > NEAR) & np.isfinite(argument)  # the lower tail is a straight line
            far[far] = table.odds(argument[far], phi[far]) > NEAR
        for own in np.unique(phi[far]):
            entries = far & (phi == own)
            result[entries] = StableLaw(own, 1.0)._ask(query, argument[entries])
        return result

    @np.errstate(all="ignore")
    def _answer(self, query: str, argument: ArrayLike) -> Array:
        given = np.asarray(argument, dtype=float)
        if query in ("isf", "ppf"):
            quantiles = np.asarray(self._ask_of_logarithm(query, given) + self._shift)
            return np.exp(quantiles, out=quantiles)[()]
        logarithm = np.log(np.maximum(given, np.finfo(float).tiny if query == "logpdf" else 0))
        result = self._ask_of_logarithm(query, np.asarray(logarithm - self._shift))
        return np.where(given < 0, -np.inf, result - logarithm)[()] if query == "logpdf" else result[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        rng = np.random.default_rng(random_state)
        shape = self._shift.shape if size is None else size
        log_levy = -2 * np.log(np.abs(rng.standard_normal(shape)))
        return np.exp(self._shift + self._phi * log_levy + rng.logistic(size=shape))[()]

    def _dependence(self, *arguments: Any, **options: Any) -> Array:
        if self._phi.ndim:
            raise InputError("chi and chibar need one value of phi.")
        return super()._dependence(*arguments, **options)

    def _both_exceed(self, rho: float, probability: float, upper: bool) -> float:
        log_scale, weights = scale_nodes(self._mixture, self._values)
        odds = self._ask("isf" if upper else "ppf", np.array(probability)) - self._phi * log_scale
        z = -np.sign(odds) * ndtri_exp(log_expit(-np.abs(odds)))
        return float(weights @ both_above(rho, z if upper else -z))
