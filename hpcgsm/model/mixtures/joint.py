"""The probability that two sites with the same S and R both exceed a level, by quadrature."""

from functools import partial

import numpy as np
from scipy.special import log_ndtr

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import NEAR
from hpcgsm.model.mixtures.quadrature import scale_rule

BREAKS = np.array([-9, -5, -2, 0, 2, 4, 6, 8, 10, 14, 20, 38])

# The tanh-sinh rule (Takahasi and Mori 1974) on (0, 1) follows a boundary layer at either end.
_T = np.linspace(-3, 3, 49)
_POINTS = (1 + np.tanh(np.pi / 2 * np.sinh(_T))) / 2
_WEIGHTS = np.pi * np.cosh(_T) * _POINTS * (1 - _POINTS) * (_T[1] - _T[0])


def scale_nodes(mixture: Mixture, values: Values) -> tuple[Array, Array]:
    """Gives the nodes in log R and the weights of a rule for the mean over R. Both are (nodes,)."""
    if not mixture.scales:
        return np.zeros(1), np.ones(1)
    rule = scale_rule(partial(mixture.log_scale, values=values), NEAR)
    return rule.log_scale.value, np.exp(rule.log_weight)


def over_smaller(rho: float, cuts: Array) -> tuple[Array, Array]:
    """Gives rules for the mean over min(Z1, Z2), each with a break at its cut.

    The nodes and weights are (cuts, nodes).
    """
    edges = np.sort(np.column_stack([np.tile(BREAKS, (len(cuts), 1)), np.clip(cuts, BREAKS[0], BREAKS[-1])]))
    width = np.diff(edges)[..., None]
    z = edges[:, :-1, None] + width * _POINTS
    density = np.exp(log_ndtr(-np.sqrt((1 - rho) / (1 + rho)) * z) - z**2 / 2) * np.sqrt(2 / np.pi)
    return z.reshape(len(cuts), -1), (density * width * _WEIGHTS).reshape(len(cuts), -1)


def both_above(rho: float, z: Array) -> Array:
    """Gives P(Z1 > z, Z2 > z) for a standard normal pair with correlation rho, at levels z (levels,).

    It integrates over an angle, as in Craig's (1991) formula, and so stays accurate far into the tail.
    """
    start = np.arctan(np.sqrt((1 - rho) / (1 + rho)))
    angles = start + (np.pi / 2 - start) * _POINTS
    size = np.minimum(np.abs(z), 1e3)
    above = np.exp(-((size[:, None] / np.cos(angles)) ** 2) / 2) @ _WEIGHTS * (0.5 - start / np.pi)
    return np.where(z >= 0, above, above + 1 - 2 * np.exp(log_ndtr(-size)))
