"""Composite Gauss-Legendre quadrature for a mean over the random scale R.

The integral is over R's standard normal latent. The panels are narrow where R changes fast with the latent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.model.mixtures.variables import Variable

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
SURVEY_STEP = 0.2
WIDEST_PANEL = 1.5  # in the latent
LOG_SCALE_STEP = 0.8  # Phi(x / R) is analytic only in a strip about log R, of half-width pi / 4
PEAK_WIDTHS = 4.0  # a tail probability comes from a peak, whose curvature is |latent| (2 (log R)' + (log (log R)')')
LOG_SLOPE_STEP = 4.0  # and half that from the median up, where a bounded R's tail probabilities come from
LARGEST_LOG_SCALE = 705


class Rule(NamedTuple):
    """Each array has the shape (nodes,)."""

    log_scale: Variable
    log_weight: Array
    latents: Array


class Window(NamedTuple):
    """No panel is longer than the step within this interval of log R."""

    low: float
    high: float
    step: float


def scale_rule(log_scale: Callable[[Array], Variable], reach: float, window: Window | None = None) -> Rule:
    """Builds the rule. Probabilities down to exp(-reach) come out to about 13 digits."""
    end = np.sqrt(2 * (reach + 25))
    survey = np.linspace(-end, end, int(2 * end / SURVEY_STEP))
    value, slope, _ = log_scale(survey)
    width = np.diff(survey)
    rise = np.abs(np.diff(np.clip(value, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)))
    turn = np.abs(np.diff(np.log(np.abs(slope) + 1e-12)))
    peak = np.sqrt(width * (width + np.abs(survey[1:]) * (2 * rise + turn)))
    turn *= np.where(survey[1:] > -1, 2, 1)
    needed = np.max([width / WIDEST_PANEL, rise / LOG_SCALE_STEP, peak / PEAK_WIDTHS, turn / LOG_SLOPE_STEP], axis=0)
    if window:
        meets = (value[1:] > window.low) & (value[:-1] < window.high)
        needed = np.maximum(needed, meets * rise / window.step)
    panels = np.append(0, np.cumsum(needed))
    if not np.isfinite(panels[-1]):
        raise FloatingPointError("the scale cannot be computed")
    edges = np.interp(np.linspace(0, panels[-1], int(panels[-1]) + 2), panels, survey)
    half = np.diff(edges)[:, None] / 2
    latents = (edges[:-1, None] + half * (_POINTS + 1)).ravel()
    return Rule(log_scale(latents), np.log(half * _WEIGHTS).ravel() - (latents**2 + np.log(2 * np.pi)) / 2, latents)
