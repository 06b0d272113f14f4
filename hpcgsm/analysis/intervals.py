"""Estimates and intervals from an answer's value at each draw of the parameters."""

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.robust.intervals import robust_reach
from hpcgsm.robust.replicates import Replicates

BATCHES = 25
NOISY = "interval set by simulation noise"


def _variance_by_batches(draws: Array) -> Array:
    """Gives the variance of the mean of draws (draws, answers) by batch means, which allows for autocorrelation."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(draws, min(len(draws), BATCHES))])
    return means.var(axis=0, ddof=1) / len(means)


def summarize_halves(
    halves: Array, labels: pd.DataFrame, units: str, replicates: Replicates | None = None
) -> pd.DataFrame:
    """Summarises answers (draws, halves of a simulation, ...), with one half where nothing is simulated.

    By the law of total variance, the draws vary by the posterior's variance plus the simulation's. The two halves
    measure the second, which is taken out. What is left is itself an estimate, and where it is below its
    own standard error the simulation cannot resolve it. That error then stands in for it, and the row is flagged.
    `replicates` are what the draws were made from, if they are robust.
    """
    halves = halves.reshape(*halves.shape[:2], -1)
    draws = halves.mean(axis=1)
    estimate, variance = draws.mean(axis=0), draws.var(axis=0, ddof=1)
    error = np.sqrt(np.maximum(variance / len(draws), _variance_by_batches(draws)))
    noise = np.square(halves[:, 0] - halves[:, -1]).mean(axis=0) / 4
    resolution = 2 * noise / np.sqrt(len(draws))  # the standard error of variance - noise, were it 0
    is_noisy = (noise > 0) & (variance - noise <= resolution)
    sd = np.sqrt(np.where(is_noisy, resolution, variance - noise))
    shrink = sd / np.sqrt(np.where(variance > 0, variance, 1))
    ends = (
        np.median(draws, axis=0) + robust_reach(replicates, draws)
        if replicates
        else np.quantile(draws, [0.025, 0.975], axis=0)
    )
    lower, upper = estimate + shrink * (ends - estimate)
    # A rare event may come in so few of the draws that both quantiles miss it.
    is_noisy |= (noise > 0) & (upper <= estimate)
    reach = 2 * np.hypot(sd, error)
    lower, upper = np.where(is_noisy, [estimate - reach, estimate + reach], [lower, upper])
    flag = np.where(is_noisy, NOISY, "").astype(object)
    return labels.assign(estimate=estimate, sd=sd, lower=lower, upper=upper, mc_error=error, flag=flag, units=units)
