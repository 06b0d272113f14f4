"""Fits parametric margins as if all the values were independent: the plug-in estimate, and the sampler's start."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit

from hpcgsm.arrays import Array
from hpcgsm.data.observations import Observations
from hpcgsm.errors import InputError
from hpcgsm.margins.parametric import COEFFICIENTS, ParametricMargins

MOST_STEPS = 500
GAIN_LEFT = 1e-4  # in log-likelihood
SMOOTHING_STEPS = 60
SMOOTHING_CHANGE = 0.01  # in the logarithm of a spline's prior standard deviation
SMOOTHEST = 1e-4  # that deviation, as a share of a covariate's


class _Likelihood:
    def __init__(self, margins: ParametricMargins, observed: Observations) -> None:
        self._margins = margins
        self._entries = entries = observed.entries
        self._bounds = len(entries.sites) - len(entries.days)
        self._counts: Array = np.append(
            observed.censored.sum(axis=0)[entries.sites[: self._bounds]], np.ones(len(entries.days))
        )

    def __call__(self, coefficients: Array) -> tuple[float, dict[str, Array]]:
        """The log-likelihood, and the score of one value of each entry in each surface."""
        value, changes = self._margins.probabilities(
            self._entries.values, self._entries.sites, {COEFFICIENTS: coefficients}
        )
        odds, bounds = value[0, : self._bounds], self._bounds
        scores = {
            name: np.append(expit(-odds) * changes[name][0, :bounds], changes[name][1, bounds:])
            for name in self._margins.blocks
        }
        return float(self._counts @ np.append(log_expit(odds), value[1, bounds:])), scores

    def derivatives(self, scores: dict[str, Array]) -> tuple[Array, Array]:
        """The gradient, and the sum of the scores' outer products in place of the curvature."""

        def by_site(terms: Array) -> Array:
            return np.bincount(self._entries.sites, self._counts * terms, self._margins.sites).astype(float)

        designs = {name: design for name, (_, design) in self._margins.blocks.items()}
        gradient = np.concatenate([by_site(scores[name]) @ design for name, design in designs.items()])
        rows = [
            [left.T * by_site(scores[a] * scores[b]) @ right for b, right in designs.items()]
            for a, left in designs.items()
        ]
        return gradient, np.block(rows)


def _covariance_root(information: Array, sd: Array) -> Array:
    """Of the inverse of the information plus the prior's precision. Rounding cannot make it indefinite."""
    values, vectors = np.linalg.eigh(information * np.outer(sd, sd))
    return sd[:, None] * (vectors / np.sqrt(1 + np.maximum(values, 0)) @ vectors.T)


def _smooth(margins: ParametricMargins, offset: Array, covariance: Array, sd: Array, least: Array) -> float:
    """One Fellner-Schall step towards the splines' REML penalties, in place. Gives the largest change."""
    largest = 0.0
    for place in margins.splines:
        freedom = np.sum(1 - np.diag(covariance)[place] / sd[place] ** 2)
        wanted = np.sqrt(offset[place] @ offset[place] / max(freedom, 1e-9))
        wanted = max(np.clip(wanted, sd[place.start] / 3, sd[place.start] * 3), least[place.start])
        largest = max(largest, abs(np.log(wanted / sd[place.start])))
        sd[place] = wanted
    return largest


@np.errstate(all="ignore")
def fit_margins(margins: ParametricMargins, observed: Observations) -> list[str]:
    """Sets the estimate and the splines' penalties. Gives any warnings."""
    (prior,) = margins.vectors
    likelihood, sd, estimate = _Likelihood(margins, observed), prior.sd.copy(), prior.mean
    value, scores = likelihood(estimate)
    if not np.isfinite(value):
        raise InputError("Some values lie outside the margins' support. Free any margin parameter that is in [fixed].")
    if not margins.blocks:
        return []

    def penalty(coefficients: Array) -> float:
        return np.sum(np.square((coefficients - prior.mean) / sd)) / 2

    smoothing_steps, settled = 0, False
    for _ in range(MOST_STEPS):
        gradient, information = likelihood.derivatives(scores)
        gradient -= (estimate - prior.mean) / sd**2
        root = _covariance_root(information, sd)
        covariance = root @ root.T
        step = covariance @ gradient
        gain = float(gradient @ step) / 2
        for size in 0.5 ** np.arange(30):
            trial = estimate + size * step
            trial_value, trial_scores = likelihood(trial)
            if trial_value - penalty(trial) >= value - penalty(estimate) + size * gain / 2:
                estimate, value, scores = trial, trial_value, trial_scores
                break
        change = 0.0
        if gain < len(sd) and smoothing_steps < SMOOTHING_STEPS:
            smoothing_steps += 1
            change = _smooth(margins, estimate - prior.mean, covariance, sd, SMOOTHEST * prior.sd)
        if settled := gain < GAIN_LEFT and change < SMOOTHING_CHANGE:
            break
    margins.vectors = (replace(prior, sd=sd),)
    margins.estimate, margins.estimate_root = estimate, root
    # Below a shape of -1 the density is unbounded at the end of its support, and the likelihood has no maximum.
    settled &= bool(margins.surfaces({COEFFICIENTS: estimate})["shape"].min() > -1)
    return [] if settled else ["The first fit of the margins did not converge. Their family may not suit the data."]
