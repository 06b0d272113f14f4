"""The two-step estimator of Dell'Oro, Gaetan and Opitz (section 5).

The first step maximises the restricted likelihood for the field. The second fits the mixing law by minimum distance,
with the Cramer-von Mises statistic of the days' spatial averages.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.estimators.objective import Objective
from hpcgsm.estimators.quadratic import Correlation
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.search import Optimum, maximise
from hpcgsm.estimators.space import Space
from hpcgsm.estimators.start import first_guess
from hpcgsm.model.model import Model

NUDGE = 1e-3  # long enough to see past the error that the field's own search leaves
MOST_EVALUATIONS = 100


class TwoStep:
    def __init__(self, model: Model, sample: Sample, objective: Objective) -> None:
        self._mixture, self._objective = model.mixture, objective
        self._days = np.flatnonzero(sample.present.any(axis=1))
        self._sample = sample = sample.on_days(self._days)
        names = [parameter.name for parameter in model.field.parameters]
        self.field_space = Space(parameter for parameter in model.scalars if parameter.name in names)
        self._law_space = Space(parameter for parameter in model.scalars if parameter.name not in names)
        sd = lru_cache(1)(
            lambda *given: Correlation(model.field, dict(zip(names, given, strict=True))).sd_of_average(sample.present)
        )
        self._sd = lambda values: sd(*(values[name] for name in names))

    def _probabilities(self, values: Values) -> Array:
        """Gives the CDF (days,) of each day's spatial average, whose law its gaps set."""
        averages = self._sample.on_scale_of_x(self._mixture, values)[0].sum(axis=1) / self._sample.present.sum(axis=1)
        return self._mixture.cdf_given_sd(averages, self._sd(values), values)

    def residuals(self, values: Values) -> Array:
        """Their squares (days,) sum to the Cramer-von Mises statistic (LSM eq. 12), less its constant."""
        try:
            probabilities = np.sort(self._probabilities(values))
        except ArithmeticError:
            return np.ones(len(self._days))
        return np.nan_to_num(probabilities - (np.arange(len(probabilities)) + 0.5) / len(probabilities), nan=1)

    def residual_influence(self, values: Values, blocks: Blocks) -> Array:
        """Gives each block's influence (blocks, days) on the residuals, through the averages' empirical CDF."""
        members = blocks.of_day[self._days][np.argsort(self._probabilities(values))] == np.arange(len(blocks))[:, None]
        return -np.cumsum(members - members.mean(axis=1, keepdims=True), axis=1) / len(self._days)

    def merit(self, values: Values) -> float:
        return -np.square(self.residuals(values)).sum()

    def _fit_law(self, start: Values, with_field: Callable[[Values], Values]) -> tuple[dict[str, float], bool]:
        space = self._law_space
        if not space.names:
            return dict(start), True
        residuals = lru_cache(1)(lambda *at: self.residuals(with_field({**start, **space.values(np.array(at))})))

        def jacobian(position: Array) -> Array:
            here, nudges = residuals(*position), np.where(position + NUDGE > space.upper, -NUDGE, NUDGE)
            return np.column_stack([residuals(*(position + nudge)) - here for nudge in np.diag(nudges)]) / nudges

        found = least_squares(
            lambda position: residuals(*position),
            space.position(start),
            jacobian,
            (space.lower, space.upper),
            method="dogbox",
            ftol=1e-6,
            xtol=1e-4,
            max_nfev=MOST_EVALUATIONS,
        )
        return {**start, **space.values(space.snapped(found.x))}, bool(found.success and np.abs(found.fun).max() < 1)

    def _fit_field(self, start: Values) -> Optimum:
        return maximise(self._objective, self.field_space, start)

    def first_guess(self, values: Values) -> dict[str, float]:
        values = first_guess(lambda trial: self._objective(trial).sum(), self.field_space, values)
        if self._sample.is_copula:
            return values
        values = self._fit_field(values).values
        return first_guess(self.merit, self._law_space, values)

    def estimate(self, start: Values) -> Optimum:
        """Takes both steps.

        For a copula this is LSM's Algorithm 2, which fits the field again at each trial of the law.
        """
        fits = [self._fit_field(start)]

        def with_its_own_field(values: Values) -> Values:
            fits.append(self._fit_field({**values, **{name: fits[-1].values[name] for name in self.field_space.names}}))
            return fits[-1].values

        if not np.isfinite(fits[0].log_likelihood):
            return fits[0]
        values, converged = self._fit_law(fits[0].values, with_its_own_field if self._sample.is_copula else dict)
        if self._sample.is_copula:
            values = dict(with_its_own_field(values))
        return Optimum(values, fits[-1].log_likelihood, converged and fits[-1].converged)

    def estimate_fast(self, start: Values) -> Optimum:
        """Fits the law with the field held at `start`, and then the field.

        This is the faster bootstrap of LSM's section 5.4.
        """
        values, converged = self._fit_law(start, dict)
        found = self._fit_field(values)
        return found._replace(converged=converged and found.converged)
