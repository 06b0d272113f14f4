"""Small changes to a copula's margins, which are the same at every site.

Margins that are fitted first have errors, and those move the dependence that is fitted after them. The part that all
the sites share moves it most. That part is a change of the log-odds, which is linear between a few knots.
"""

import numpy as np
from scipy.special import logit

from hpcgsm.base.arrays import Array
from hpcgsm.data.observations import Observations

KNOTS, KNOTS_IF_UNCENSORED = 7, 13
BEYOND_LAST_KNOT = 0.1  # values that a site expects; fitted margins can put its largest ones far out


def odds_knots(observed: Observations) -> Array:
    """Gives log-odds that are spread evenly from the threshold's to beyond those of the largest values."""
    censored = observed.censored.sum(axis=0)
    count = censored + observed.exceeds.sum(axis=0)
    top = logit(1 - min(BEYOND_LAST_KNOT / np.median(count), 0.25))
    lowest = max(logit(np.median(censored / np.maximum(count, 1))), -top)
    return np.unique(np.linspace(lowest, max(top, lowest), KNOTS if lowest > 0 else KNOTS_IF_UNCENSORED))


def distorted(odds: Array, knots: Array, shifts: Array) -> Array:
    return odds + np.interp(odds, knots, shifts)


def gradient_in_shifts(odds: Array, gradient: Array, knots: Array) -> Array:
    """Gives the gradient (knots,) in `distorted`'s shifts, from that in each entry's log-odds."""
    return np.array([np.interp(odds, knots, own) @ gradient for own in np.eye(len(knots))])
