"""The likelihood-ratio test of hot's beta = 0, which is asymptotic dependence, against beta above 0.

The gain is the rise in the log-likelihood from freeing beta. Its null law is that of a parameter on a boundary (Self
and Liang 1987), or else comes from a parametric bootstrap (Davison and Hinkley 1997).
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtr

from hpcgsm.estimators.estimator import BETA_ZERO, NULL_FREE, NULL_HELD, Estimator, Refit
from hpcgsm.estimators.search import ALLOWED_GAIN, Optimum


def null_count(estimator: Estimator, optimum: Optimum) -> int:
    """Gives the number of data sets to simulate at beta = 0. An estimate of 0 needs none."""
    return estimator.settings.null_bootstrap if optimum.values.get("beta") else 0


def null_pairs(estimator: Estimator, optimum: Optimum) -> Iterator[tuple[Refit, Refit]]:
    """Each of those data sets is fitted twice."""
    for number in range(null_count(estimator, optimum)):
        yield Refit(NULL_FREE, float(number)), Refit(NULL_HELD, float(number))


def p_value(estimator: Estimator, optimum: Optimum, refits: Mapping[Refit, Optimum]) -> float | None:
    """Gives None while the gain's law is unknown, as with ranks, whose noise takes it far from the chi-squared."""
    gain = optimum.log_likelihood - refits[BETA_ZERO].log_likelihood
    if gain <= ALLOWED_GAIN:
        return 1.0
    count = null_count(estimator, optimum)
    if not count:
        # On the boundary, half of the statistic's mass is at 0 (Self and Liang 1987).
        return None if estimator.is_ranked else float(ndtr(-np.sqrt(2 * gain)))
    if any(refit not in refits for pair in null_pairs(estimator, optimum) for refit in pair):
        return None
    # A pair that failed counts as having gained more, so a failure cannot make the test reject.
    smaller = sum(
        refits[free].converged and refits[free].log_likelihood - refits[held].log_likelihood < gain
        for free, held in null_pairs(estimator, optimum)
    )
    return (1 + count - smaller) / (1 + count)
