"""Warnings that the data's units have changed a fit of linear margins, whose default priors are in no particular unit.

A change of units alters only the terms rate * tau, rate * tau_mu and coefficient^2 / (2 sd^2) of the log-prior. To
first order, such a term moves the posterior mean of anything by its covariance with it. So the term's own posterior
standard deviation bounds that shift for every answer, in the answer's standard deviations. This is a local analysis of
sensitivity to the prior, and the bound is the Cauchy-Schwarz inequality.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from hpcgsm.base.errors import listing
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.linear import COEFFICIENT_PRIOR, PRECISION_PRIOR

MOST_PRIOR_SHIFT = 0.5
SMALLEST_EXCESS, LARGEST_LEVEL = 0.06, 500


def _warning(biased: list[str], verb: str) -> list[str]:
    if not biased:
        return []
    cause = "values are so large" if "coefficients" in biased else "values are so small"
    cause = "sites differ by so little, in these units," if biased == ["tau_mu"] else cause
    return [
        f"The {cause} that the default priors of linear margins {verb} the fit. Other units would give other answers. "
        f'Set data.standardize = "median-iqr", or give {listing(f"priors.{name}" for name in biased)} '
        "in the data's units."
    ]


def warnings_before_fit(observed: Observations, chosen: Collection[str]) -> list[str]:
    """Gives the warnings that the data alone make plain. `chosen` are the parameters that are held or have a prior."""
    level = observed.reference_level()
    excess = np.nanmean(np.where(observed.values > level, observed.values - level, np.nan))
    biased = {"tau": excess < SMALLEST_EXCESS, "coefficients": np.abs(level).mean() > LARGEST_LEVEL}
    return _warning([name for name, is_biased in biased.items() if is_biased and name not in chosen], "would bias")


def warnings_after_fit(summary: Any, chosen: Collection[str]) -> list[str]:
    """Gives the warnings that follow from `summary`, the table of estimates."""
    coefficients = summary[summary.index.str.startswith("coefficients[")]
    mean, sd = coefficients["estimate"], coefficients["sd"]
    shifts = {name: PRECISION_PRIOR.rate * summary["sd"].get(name, 0.0) for name in ("tau", "tau_mu")}
    shifts["coefficients"] = np.sqrt(np.sum(sd**2 * (mean**2 + sd**2 / 2))) / COEFFICIENT_PRIOR.sd**2
    return _warning(
        [name for name, shift in shifts.items() if shift > MOST_PRIOR_SHIFT and name not in chosen], "have biased"
    )
