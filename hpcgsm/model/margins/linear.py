"""Y = mu(s) + X / sqrt(tau), with mu(s) = covariates' coefficients + noise of precision tau_mu (SHOT section 3.1)."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Scores, Singles, Values
from hpcgsm.config.priors import Gamma, Normal
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.base import Levels, Margins, pool
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Parameter, Vector

COEFFICIENT_PRIOR = Normal(sd=100)
PRECISION_PRIOR = Gamma(shape=0.1, rate=0.1)


class LinearMargins(Margins):
    parameters = (Parameter("tau", PRECISION_PRIOR), Parameter("tau_mu", PRECISION_PRIOR))

    def __init__(self, design: Array, reference: Array, coefficient_prior: Normal = COEFFICIENT_PRIOR) -> None:
        """`design` is (sites, coefficients). `reference` is the level at which the data fix each site best."""
        self.design = design
        self.reference = reference
        self.coefficient_prior = coefficient_prior
        self.vectors = (Vector("mu", np.zeros(len(design)), np.full(len(design), np.inf), np.ones((1, len(design)))),)
        self._directions, singular_values, _ = np.linalg.svd(design, full_matrices=False)
        self._trend_variance = (coefficient_prior.sd * singular_values) ** 2
        self._prior_mean = coefficient_prior.mean * design.sum(axis=1)

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        return values["mu"] + x / np.sqrt(values["tau"])

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        return np.where(np.isfinite(y), y - values["mu"], np.nan) * np.sqrt(values["tau"])

    def from_data(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        tau = values["tau"]
        base, excess = (observed.base - values["mu"]) * np.sqrt(tau), observed.excess * np.sqrt(tau)

        def pullback(d_base: Singles, d_excess: Array, by_day: bool, with_jacobian: bool) -> Scores:
            by_site = pool(d_base, by_day)
            of_exceedances = np.vecdot(d_excess, excess) + with_jacobian * observed.exceedances
            return {"mu": by_site * -np.sqrt(tau), "tau": (by_site @ base + pool(of_exceedances, by_day)) / (2 * tau)}

        return Levels(base, excess, observed.exceedances * (np.log(tau) / 2), pullback)

    def log_prior(self, values: Values) -> tuple[float, dict[str, Any]]:
        """log p(mu | tau_mu) with the coefficients integrated out, and its derivatives."""
        tau_mu = values["tau_mu"]
        centred = values["mu"] - self._prior_mean
        along = centred @ self._directions
        across = centred - self._directions @ along
        variance = self._trend_variance + 1 / tau_mu
        freedom = len(centred) - len(along)
        density = freedom * np.log(tau_mu) - tau_mu * across @ across - np.sum(np.log(variance) + along**2 / variance)
        d_tau_mu = freedom / tau_mu - across @ across + np.sum((1 - along**2 / variance) / variance) / tau_mu**2
        return density / 2, {"mu": -tau_mu * across - self._directions @ (along / variance), "tau_mu": d_tau_mu / 2}

    def prior_information(self, values: Values, noise: Array) -> list[Scores]:
        tau_mu = values["tau_mu"]
        sites = len(self.design)
        change = (self._trend_variance + 1 / tau_mu) ** -0.5 - np.sqrt(tau_mu)
        root = np.sqrt(tau_mu) * noise + noise @ self._directions * change @ self._directions.T
        return [{"mu": root}, {"tau_mu": np.array([np.sqrt(sites / 2) / tau_mu])}]

    def derived(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """The coefficients, from their exact law given mu and tau_mu."""
        prior = self.coefficient_prior
        size = self.design.shape[1]
        precision = values["tau_mu"] * self.design.T @ self.design + np.eye(size) / prior.sd**2
        shift = values["tau_mu"] * values["mu"] @ self.design + prior.mean / prior.sd**2
        return {
            "coefficients": np.linalg.solve(
                precision, shift + np.linalg.cholesky(precision) @ rng.standard_normal(size)
            )
        }

    # The data fix the thresholds and the size of the excesses, which ties mu, tau and the mixture's typical
    # scale q along a curved ridge. The sampler moves in working values that straighten it:
    # tau / q^2 for tau, and (reference - mu) sqrt(tau) / q for mu.

    def to_working(self, values: Values, log_typical: float, free: Collection[str]) -> dict[str, Any]:
        unit = np.exp(log_typical) / np.sqrt(values["tau"])
        working = {"tau": unit**-2, "mu": (self.reference - values["mu"]) / unit}
        return {name: working[name] if name in working and name in free else values[name] for name in values}

    def from_working(
        self, working: Values, log_typical: float, free: Collection[str]
    ) -> tuple[dict[str, Any], float, Callable[[Scores, float], Array]]:
        values = dict(working)
        stretch = np.exp(2 * log_typical) if "tau" in free else 1.0
        values["tau"] = tau = working["tau"] * stretch
        unit = np.exp(log_typical) / np.sqrt(tau)
        moved = len(self.reference) if "mu" in free else 0
        if moved:
            values["mu"] = self.reference - unit * working["mu"]

        def pullback(slopes: Scores, jacobian_weight: float) -> Array:
            d_log_unit: Any = jacobian_weight * moved
            if moved:
                slopes["mu"] *= -unit
                d_log_unit = d_log_unit + slopes["mu"] @ working["mu"]
            if "tau" not in free:
                return d_log_unit
            d_log_typical = 2 * (slopes["tau"] * tau + jacobian_weight)
            slopes["tau"] *= stretch
            slopes["tau"] -= d_log_unit / (2 * working["tau"])
            return d_log_typical

        return values, np.log(stretch) + moved * np.log(unit), pullback
