"""Ratios that are smooth through 0, where their plain formulas lose every digit and a Taylor series takes over.

They apply elementwise to arrays of any shape.
"""

import math

import numpy as np

from hpcgsm.base.arrays import Array

SERIES_BELOW = 0.03
_EXP_REMAINDER = [1 / math.factorial(k + 2) for k in range(8, -1, -1)]
_LOG_REMAINDER = [(-1) ** k / (k + 2) for k in range(10, -1, -1)]


def exp_remainder(x: Array) -> Array:
    """Gives (exp(x) - 1 - x) / x^2."""
    small = np.abs(x) < SERIES_BELOW
    safe = np.where(small, 1.0, x)
    return np.where(small, np.polyval(_EXP_REMAINDER, x), (np.expm1(safe) - safe) / safe**2)


def box_cox_log(x: Array, shape: Array | float) -> tuple[Array, Array]:
    """Gives log(1 + shape x) / shape, which is x at shape 0, and its derivative in the shape.

    It is the logarithm of the inverse Box-Cox transform.
    """
    a = np.asarray(shape * x)
    small = np.abs(a) < SERIES_BELOW
    safe = np.where(small, 1.0, a)
    ratio = np.log1p(safe) / safe
    derivative = (1 / (1 + safe) - ratio) / safe
    if small.any():
        ratio, derivative, near = np.array(ratio), np.array(derivative), a[small]
        remainder = np.polyval(_LOG_REMAINDER, near)
        ratio[small], derivative[small] = 1 - near * remainder, remainder - 1 / (1 + near)
    return x * ratio, x * x * derivative
