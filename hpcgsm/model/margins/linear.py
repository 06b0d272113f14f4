"""The linear margins of Hazra, Huser and Bolin (2023, section 3.1), in which Y = mu(s) + X / sqrt(tau).

The vector mu (sites,) is a regression on the covariates, plus independent normal noise of precision tau_mu. For
minima, Y = mu(s) - X / sqrt(tau), so that mu keeps the user's sign.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Singles, Values
from hpcgsm.config.priors import Gamma, Normal
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins import linear_ridge
from hpcgsm.model.margins.base import Levels, Margins, Reparameterisation, pool
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Parameter, Vector

COEFFICIENT_PRIOR = Normal(sd=100)
PRECISION_PRIOR = Gamma(shape=0.1, rate=0.1)
SIMULATED_VALUES, SIMULATED_DAYS = 800_000, (400, 4000)  # for the starting values


class LinearMargins(Margins):
    parameters = (Parameter("tau", PRECISION_PRIOR), Parameter("tau_mu", PRECISION_PRIOR, is_hyperparameter=True))
    auxiliary = ("coefficients",)
    keeps_shape = True

    def __init__(
        self, design: Array, names: Sequence[str], reference: Array, coefficient_prior: Normal, sign: int = 1
    ) -> None:
        """`design` is (sites, names). `reference` is the level at which the data fix each site best."""
        self.design, self._names = design, names
        self.reference, self._sign = reference, sign
        self.coefficient_prior = coefficient_prior
        sites = len(design)
        self.vectors = (Vector("mu", np.zeros(sites), np.full(sites, np.inf), np.ones((1, sites)), is_by_site=True),)
        self._directions, singular_values, _ = np.linalg.svd(design, full_matrices=False)
        self._trend_variance = (coefficient_prior.sd * singular_values) ** 2
        self._prior_mean = coefficient_prior.mean * design.sum(axis=1)

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        return self._sign * values["mu"] + x / np.sqrt(values["tau"])

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        return np.where(np.isfinite(y), y - self._sign * values["mu"], np.nan) * np.sqrt(values["tau"])

    def to_levels(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        tau = values["tau"]
        base, excess = (observed.base - self._sign * values["mu"]) * np.sqrt(tau), observed.excess * np.sqrt(tau)

        def pullback(d_base: Singles, d_excess: Array, by_day: bool, with_jacobian: bool) -> Gradients:
            by_site = pool(d_base, by_day)
            of_exceedances = np.vecdot(d_excess, excess) + with_jacobian * observed.exceedances
            return {
                "mu": by_site * (-self._sign * np.sqrt(tau)),
                "tau": (by_site @ base + pool(of_exceedances, by_day)) / (2 * tau),
            }

        return Levels(base, excess, observed.exceedances * (np.log(tau) / 2), pullback, np.sqrt(tau))

    def log_prior(self, values: Values) -> tuple[float, dict[str, Any]]:
        """Gives log p(mu | tau_mu) with the coefficients integrated out, and its gradient."""
        tau_mu = values["tau_mu"]
        centred = values["mu"] - self._prior_mean
        along = centred @ self._directions
        across = centred - self._directions @ along
        variance = self._trend_variance + 1 / tau_mu
        freedom = len(centred) - len(along)
        density = freedom * np.log(tau_mu) - tau_mu * across @ across - np.sum(np.log(variance) + along**2 / variance)
        d_tau_mu = freedom / tau_mu - across @ across + np.sum((1 - along**2 / variance) / variance) / tau_mu**2
        return density / 2, {"mu": -tau_mu * across - self._directions @ (along / variance), "tau_mu": d_tau_mu / 2}

    def prior_curvature_rows(self, values: Values, noise: Array) -> list[Gradients]:
        tau_mu = values["tau_mu"]
        sites = len(self.design)
        change = (self._trend_variance + 1 / tau_mu) ** -0.5 - np.sqrt(tau_mu)
        root = np.sqrt(tau_mu) * noise + noise @ self._directions * change @ self._directions.T
        return [{"mu": root}, {"tau_mu": np.array([np.sqrt(sites / 2) / tau_mu])}]

    def derived(self, values: Values, free: Collection[str], rng: np.random.Generator) -> dict[str, Any]:
        """Draws the coefficients (covariates,) from their normal full conditional, given mu and tau_mu."""
        prior = self.coefficient_prior
        size = self.design.shape[1]
        precision = values["tau_mu"] * self.design.T @ self.design + np.eye(size) / prior.sd**2
        shift = values["tau_mu"] * values["mu"] @ self.design + prior.mean / prior.sd**2
        return {
            "coefficients": np.linalg.solve(
                precision, shift + np.linalg.cholesky(precision) @ rng.standard_normal(size)
            )
        }

    def initial_values(
        self, observed: Observations, extremes: Extremes, mixture: Mixture, values: Values, rng: np.random.Generator
    ) -> dict[str, Any]:
        """They match each site's share of exceedances, and the median excess, to draws of X."""
        sites, found = np.arange(len(self.reference)), dict(values)
        days = np.clip(SIMULATED_VALUES // (len(sites) if mixture.has_knots else 1), *SIMULATED_DAYS)
        x = mixture.mix(rng.standard_normal((days, mixture.latents)), rng.standard_normal((days, 1)), values)
        x = np.broadcast_to(np.sort(x, axis=0), (days, len(sites)))
        threshold, middle = (x[(days * (1 - extremes.share * part)).astype(int), sites] for part in (1, 0.5))
        found.setdefault("tau", (np.mean(middle - threshold) / np.median(extremes.excess)) ** 2)
        found.setdefault("mu", self._sign * (self.reference - threshold / np.sqrt(found["tau"])))
        residual = found["mu"] - self.design @ np.linalg.lstsq(self.design, found["mu"])[0]
        found.setdefault("tau_mu", len(residual) / (residual @ residual + 0.2))
        return {name: own for name, own in found.items() if name not in values}

    def to_working(self, values: Values, mixture: Mixture, free: Collection[str]) -> dict[str, Any]:
        return linear_ridge.to_working(values, self.reference, self._sign, mixture, free)

    def from_working(self, working: Values, mixture: Mixture, free: Collection[str]) -> Reparameterisation:
        return linear_ridge.from_working(working, self.reference, self._sign, mixture, free)

    def draw_at(
        self, sites: Interpolation, values: Values, sampled: Collection[str], rng: np.random.Generator
    ) -> Values:
        """A new site's mu is drawn from the model's own regression."""
        if sites.design is None or "mu" not in sampled:
            return super().draw_at(sites, values, sampled, rng)
        return {**values, "mu": rng.normal(sites.design @ values["coefficients"], values["tau_mu"] ** -0.5)}

    def constants(self, fixed: Values) -> dict[str, tuple[tuple[str, ...], Any]]:
        return {"covariate": (("covariate",), list(self._names)), "design": (("site", "covariate"), self.design)}

    def auxiliary_priors(self) -> dict[str, Any]:
        return {"coefficients": self.coefficient_prior}
