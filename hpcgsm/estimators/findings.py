"""The standard errors, intervals, profiles, criteria and warnings that follow from an optimum and its refits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hpcgsm.base.arrays import Array
from hpcgsm.estimators import boundary
from hpcgsm.estimators.estimator import BETA_ZERO, NULL_FREE, NULL_HELD, REPLICATE, Estimator, Refit
from hpcgsm.estimators.nugget import Doubt
from hpcgsm.estimators.requirements import can_test_beta
from hpcgsm.estimators.search import ALLOWED_GAIN, Optimum
from hpcgsm.mcmc.diagnostics import COLUMNS

NORMAL_DRAWS = 400
PROFILE_STEPS = np.linspace(-3, 3, 9)  # in standard errors
FALLBACK_SD = 0.5  # of a position that has none
LARGE_ERROR = 1.0  # in the log-likelihood


@dataclass(frozen=True)
class Findings:
    estimator: Estimator
    optimum: Optimum
    covariance: Array
    """This is the covariance (dimension, dimension) of the position."""
    error: float | None
    """This is the standard error that quasi-Monte Carlo leaves in the log-likelihood."""
    refits: dict[Refit, Optimum]
    """These are the refits made so far."""
    doubt: Doubt | None = None
    """It is set if the field has collapsed or lacks a nugget."""

    @cached_property
    def _position(self) -> Array:
        return self.estimator.space.position(self.optimum.values)

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(np.where(np.diag(self.covariance) > 0, np.diag(self.covariance), np.nan))

    def _at(self, shift: Array) -> Array:
        return np.array(list(self.estimator.space.values(self._position + shift).values()))

    @cached_property
    def _profiled(self) -> list[Refit]:
        names, wanted = self.estimator.space.names, self.estimator.settings.profile
        grid = np.array([self._at(step * np.nan_to_num(self._sd, nan=FALLBACK_SD)) for step in PROFILE_STEPS])
        if isinstance(wanted, list):
            wanted = {name: list(np.unique(grid[:, names.index(name)])) for name in wanted}
        return [Refit(name, float(value)) for name, values in wanted.items() for value in values]

    @cached_property
    def _tests_beta(self) -> bool:
        return can_test_beta(self.estimator.settings.method, self.estimator.model)

    @cached_property
    def _held(self) -> list[Refit]:
        """These are the refits that hold a parameter at a value."""
        return list(dict.fromkeys([*[BETA_ZERO] * self._tests_beta, *self._profiled]))

    def wanted(self) -> Iterator[Refit]:
        """Yields the refits that start from the estimate. They are never listed, since there can be very many."""
        yield from self._held
        for number in range(self.estimator.settings.bootstrap):
            yield Refit(REPLICATE, float(number))

    def wanted_at_null(self) -> Iterator[Refit]:
        """These start from the fit at beta = 0, which is among the others."""
        for pair in boundary.null_pairs(self.estimator, self.optimum):
            yield from pair

    def count_refits(self) -> tuple[int, int]:
        """Gives how many of the wanted refits are made, and how many are wanted."""
        nulls = boundary.null_count(self.estimator, self.optimum)
        counts = {REPLICATE: self.estimator.settings.bootstrap, NULL_FREE: nulls, NULL_HELD: nulls}
        made = sum(refit.value < counts[refit.name] for refit in self.refits if refit.name in counts)
        return made + sum(refit in self.refits for refit in self._held), len(self._held) + sum(counts.values())

    @property
    def _replicated(self) -> list[Optimum]:
        """These are the wanted replicates that are made, in order of their number."""
        count = self.estimator.settings.bootstrap
        return [self.refits[refit] for refit in sorted(self.refits) if refit.name == REPLICATE and refit.value < count]

    @property
    def _replicates(self) -> Array:
        """These are the estimates (replicates, parameters) of the replicates that converged."""
        names = self.estimator.space.names
        return np.reshape(
            [[own.values[n] for n in names] for own in self._replicated if own.converged], (-1, len(names))
        )

    @property
    def uncertainty(self) -> str:
        if len(self._replicates) > 1:
            return "bootstrap"
        return "normal" if np.isfinite(self.covariance).all() else "none"

    def draws(self) -> dict[str, Array]:
        """Gives what the analyses take in place of a posterior, as one chain (1, draws) for each parameter."""
        rows = self._replicates if self.uncertainty == "bootstrap" else self._at(0 * self._position)[None]
        if self.uncertainty == "normal":
            rng = np.random.default_rng(self.estimator.settings.seed)
            shifts = rng.multivariate_normal(0 * self._position, self.covariance, NORMAL_DRAWS, method="eigh")
            rows = np.array([self._at(shift) for shift in shifts])
        return {name: own[None] for name, own in zip(self.estimator.space.names, rows.T, strict=True)}

    def summary(self) -> pd.DataFrame:
        """Gives percentile bootstrap intervals (Davison and Hinkley 1997), or else Wald intervals.

        A Wald interval is formed in the position and transformed back, and its standard error is by the delta method.
        """
        names = self.estimator.space.names
        if self.uncertainty == "bootstrap":
            spread = [self._replicates.std(axis=0, ddof=1), *np.quantile(self._replicates, [0.025, 0.975], axis=0)]
        else:
            sd = np.nan_to_num(self._sd)
            standard_error, reach = (self._at(1e-6 * sd) - self._at(-1e-6 * sd)) / 2e-6, ndtri(0.975) * sd
            spread = list(np.where(sd > 0, [standard_error, self._at(-reach), self._at(reach)], np.nan))
        columns = dict(zip(COLUMNS, [[self.optimum.values[name] for name in names], *spread], strict=False))
        return pd.DataFrame(columns, pd.Index(names, name="parameter")).reindex(columns=COLUMNS)

    def profiles(self) -> pd.DataFrame:
        rows = [(*refit, *self.refits[refit][1:]) for refit in self._profiled if refit in self.refits]
        return pd.DataFrame(rows, columns=["parameter", "value", "log_likelihood", "converged"])

    def criteria(self) -> dict[str, Any]:
        converged = self.optimum.converged and not (self.doubt and self.doubt.is_failure)
        found: dict[str, Any] = {"converged": converged, "uncertainty": self.uncertainty}
        if self.estimator.settings.method == "two-step":
            return found
        height, count = self.optimum.log_likelihood, self.estimator.model.dimension
        found |= {"log_likelihood": height, "parameters": count, "aic": 2 * (count - height)}
        if self.error is not None:
            found["log_likelihood_error"] = self.error
        if self._tests_beta and BETA_ZERO in self.refits:
            found["beta_zero_log_likelihood"] = self.refits[BETA_ZERO].log_likelihood
            if (p_value := boundary.p_value(self.estimator, self.optimum, self.refits)) is not None:
                found["beta_zero_p_value"] = p_value
        return found

    def _of_limits(self) -> list[str]:
        space, texts = self.estimator.space, []
        for name in np.array(space.names)[space.on_limit(self._position)]:
            if name == "range" and self.doubt:
                continue  # Wider limits are not the cure, and the doubt names the one that is.
            value = self.optimum.values[name]
            meaning = f"If the model allows it, priors.{name} can widen the limits."
            if (name, value) == BETA_ZERO:
                meaning = "That is asymptotic dependence."
            texts.append(f"{name} stopped on its limit, {value:g}, where it has no standard error. {meaning}")
        return texts

    def warnings(self) -> list[str]:
        texts = self._of_limits()
        if not self.optimum.converged:
            texts.insert(0, "The optimiser did not converge, so do not rely on these estimates.")
        if self.doubt:
            texts.insert(0, self.doubt.warning)
        if self.estimator.settings.method != "two-step" and not np.isfinite(self.covariance).all():
            texts.append("The likelihood is flat in some direction at the estimate, so it gives no standard errors.")
        if self.uncertainty == "normal" and self.estimator.is_ranked:
            texts.append(
                "The model's own intervals leave out the ranks' noise. Use the robust ones, or set inference.bootstrap."
            )
        if self.error and self.error > LARGE_ERROR:
            texts.append(f"The log-likelihood has a numerical error of about {self.error:.1f}. MCMC has none.")
        if failed := sum(not own.converged for own in self._replicated):
            texts.append(f"{failed} bootstrap replicates did not converge, and are left out.")
        held = {refit: self.refits[refit] for refit in self._held if refit in self.refits}
        if failed := sum(not own.converged for own in held.values()):
            texts.append(f"{failed} points of a profile did not converge.")
        for refit, own in held.items():
            if own.log_likelihood > self.optimum.log_likelihood + 5 * ALLOWED_GAIN:
                return [*texts, f"The likelihood is higher at {refit.name} = {refit.value:g}, so this is a local mode."]
        return texts
