"""Fits parametric margins by penalised maximum likelihood, as if all the values were independent.

This independence likelihood gives the plug-in estimate and the sampler's start. Newton's method with step halving finds
the coefficients, and restricted maximum likelihood (REML) chooses the penalties.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.special import expit, log_expit

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.parametric import COEFFICIENTS, ParametricMargins

MOST_STEPS = 500
NUDGE = 1e-7  # of the prior standard deviation of a surface's level
GAIN_LEFT = 1e-4  # in log-likelihood
SMOOTHING_STEPS = 60
SMOOTHING_CHANGE = 0.01  # in the logarithm of a penalised part's prior standard deviation
SMOOTHEST = 1e-4  # that deviation, as a share of a covariate's


class _Likelihood:
    def __init__(self, margins: ParametricMargins, observed: Observations) -> None:
        self._margins = margins
        self._entries = entries = observed.entries
        self._bounds = len(entries.sites) - len(entries.days)
        self._counts: Array = np.append(
            observed.censored.sum(axis=0)[entries.sites[: self._bounds]], np.ones(len(entries.days))
        )

    def __call__(self, coefficients: Array) -> tuple[float, Array]:
        """Gives the log-likelihood, and its gradient in the surfaces as (surfaces, sites)."""
        entries, bounds = self._entries, self._bounds
        value, changes = self._margins.probabilities(entries.values, entries.sites, {COEFFICIENTS: coefficients})
        odds = value[0, :bounds]
        terms = (np.append(expit(-odds) * changes[k][0, :bounds], changes[k][1, bounds:]) for k in self._margins.blocks)
        gradients = np.array(
            [np.bincount(entries.sites, self._counts * own, self._margins.sites) for own in terms], float
        )
        return float(self._counts @ np.append(log_expit(odds), value[1, bounds:])), gradients

    def derivatives(self, coefficients: Array, gradients: Array) -> tuple[Array, Array]:
        """Gives the gradient (terms,) and the information (terms, terms) in the coefficients.

        Each site's information is by finite differences, and any negative eigenvalue has its sign changed.
        """
        (prior,) = self._margins.vectors
        nudges = NUDGE * prior.slow * prior.sd
        by_site = np.nan_to_num([(gradients - self(coefficients + nudge)[1]) / nudge.sum() for nudge in nudges]).T
        units = np.sqrt(np.abs(by_site).sum(axis=0).diagonal()) + 1e-300
        values, vectors = np.linalg.eigh((by_site + by_site.mT) / (2 * np.outer(units, units)))
        by_site = vectors * np.abs(values)[:, None] @ vectors.mT * np.outer(units, units)
        designs = [design for _, design in self._margins.blocks.values()]
        rows = [
            [left.T * by_site[:, a, b] @ right for b, right in enumerate(designs)] for a, left in enumerate(designs)
        ]
        return np.concatenate([own @ design for own, design in zip(gradients, designs, strict=True)]), np.block(rows)


def _covariance_root(information: Array, sd: Array) -> Array:
    """Gives a root (terms, terms) of the inverse of the information plus the prior's precision.

    Its diagonal is raised slightly, so that rounding cannot make the matrix indefinite.
    """
    scaled = information * np.outer(sd, sd)
    scaled[np.diag_indices_from(scaled)] = np.diag(scaled) * (1 + 1e-12) + 1
    return sd[:, None] * dtrtri(cholesky(scaled))[0]


def _smooth(margins: ParametricMargins, offset: Array, variance: Array, sd: Array, least: Array) -> float:
    """Takes one generalised Fellner-Schall step (Wood and Fasiolo 2017) towards the REML penalties.

    The arrays are (terms,). It changes `sd` in place, and gives the largest change in its logarithm.
    """
    largest = 0.0
    for span in margins.penalised:
        freedom = np.sum(1 - variance[span] / sd[span] ** 2)
        wanted = np.sqrt(offset[span] @ offset[span] / max(freedom, 1e-9))
        wanted = max(np.clip(wanted, sd[span.start] / 3, sd[span.start] * 3), least[span.start])
        largest = max(largest, abs(np.log(wanted / sd[span.start])))
        sd[span] = wanted
    return largest


@np.errstate(all="ignore")
def fit_margins(margins: ParametricMargins, observed: Observations) -> list[str]:
    """Sets the estimate and the penalties. Gives any warnings."""
    (prior,) = margins.vectors
    likelihood, sd, estimate = _Likelihood(margins, observed), prior.sd.copy(), prior.mean
    value, gradients = likelihood(estimate)
    if not np.isfinite(value):
        raise InputError("Some values lie outside the margins' support.")
    if not margins.blocks:
        return []

    def penalty(coefficients: Array) -> float:
        return np.sum(np.square((coefficients - prior.mean) / sd)) / 2

    smoothing_steps, settled = 0, False
    for _ in range(MOST_STEPS):
        gradient, information = likelihood.derivatives(estimate, gradients)
        gradient -= (estimate - prior.mean) / sd**2
        root = _covariance_root(information, sd)
        step = root @ (gradient @ root)
        gain = float(gradient @ step) / 2
        for size in 0.5 ** np.arange(30):
            trial = estimate + size * step
            trial_value, trial_gradients = likelihood(trial)
            if trial_value - penalty(trial) >= value - penalty(estimate) + size * gain / 2:
                estimate, value, gradients = trial, trial_value, trial_gradients
                break
        change = 0.0
        if gain < len(sd) and smoothing_steps < SMOOTHING_STEPS:
            smoothing_steps += 1
            change = _smooth(margins, estimate - prior.mean, np.vecdot(root, root), sd, SMOOTHEST * prior.sd)
        if settled := gain < GAIN_LEFT and change < SMOOTHING_CHANGE:
            break
    margins.vectors = (replace(prior, sd=sd),)
    margins.estimate, margins.estimate_root = estimate, root
    # Below a shape of -1 the density is unbounded at the end of its support, and the likelihood has no maximum.
    settled &= bool(margins.surfaces({COEFFICIENTS: estimate})["shape"].min() > -1)
    return [] if settled else ["The first fit of the margins did not converge. Their family may not suit the data."]
