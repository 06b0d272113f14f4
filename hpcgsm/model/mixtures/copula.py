"""From a probability to the value of X that has it, with the derivatives that the sampler needs."""

from typing import NamedTuple

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import FAR, NEAR

NEAREST_TO_MEDIAN = 1e-12  # in log-odds; a symmetric law's table does not reach its median


class Matched(NamedTuple):
    """Each array has two rows: x, and the logarithm of X's density there."""

    value: Array
    slope: Array
    """In the log-odds."""
    sensitivities: dict[str, Array]
    """In the law's parameters, at the entry's own site."""


def match(mixture: Mixture, values: Values, odds: Array, sites: Indices) -> Matched:
    """At the x where P(X <= x) has these log-odds. NaN beyond the furthest table."""
    is_symmetric = mixture.support == _native.Support.symmetric
    size = np.maximum(np.abs(odds), NEAREST_TO_MEDIAN)
    smaller = np.exp(-size)
    u = size + np.log(-np.expm1(-size) / 2) if is_symmetric else odds
    furthest = size.max(initial=0)
    table = mixture.table(values, NEAR if furthest < NEAR or not furthest < FAR else FAR)
    layers = table.layers(u if furthest < FAR else np.full(len(u), np.nan), mixture.table_shape(values, sites))
    # The density of u is logistic.
    value, slope, *sensitivities = layers.reshape(4, 2, -1)
    if is_symmetric:
        inside = -np.expm1(-size) / (1 + smaller)
        value[1] += np.log(inside) - size - np.log1p(smaller)
        slope[1] += 1 - 2 * inside
        x = np.copysign(np.exp(value[0]), odds)
        for pair in (value, slope, *sensitivities):
            pair[1] -= pair[0]
            pair[0] = x if pair is value else pair[0] * x
        slope /= np.copysign(np.expm1(-size), odds)
    else:
        value[1] -= size + 2 * np.log1p(smaller)
        slope[1] -= np.tanh(odds / 2)
    names = [parameter.name for parameter in type(mixture).parameters]
    return Matched(value, slope, dict(zip(names, sensitivities, strict=False)))
