"""Random variables as smooth functions of one standard normal latent, from which the laws are built.

Each is the inverse probability integral transform: the variable's quantile function at Phi(latent).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hpcgsm import _native
from hpcgsm.base.arrays import Array

SHAPE_STEP = 1e-5  # relative; SciPy has no derivative of the incomplete gamma function in its shape


class Variable(NamedTuple):
    """Each array has the shape of the latents."""

    value: Array
    slope: Array
    """This is the derivative in the latent."""
    jacobian: dict[str, Array]
    """These are the derivatives in the parameters."""

    def through(self, value: Array, slope: Array | float, **direct: Array) -> "Variable":
        """Applies the chain rule, given a function's value and its derivatives in this variable and in parameters."""
        jacobian = {name: slope * own for name, own in self.jacobian.items()}
        for name, own in direct.items():
            jacobian[name] = jacobian[name] + own if name in jacobian else own
        return Variable(value, slope * self.slope, jacobian)


def exponential(latents: Array) -> Variable:
    """Gives an exponential variable of rate 1."""
    log_survival, hazard = _native.log_normal_cdf(-latents)
    return Variable(-log_survival, hazard, {})


def log_rayleigh(latents: Array) -> Variable:
    """Gives the logarithm of a Rayleigh variable of scale 1."""
    e = exponential(latents)
    return e.through(np.log(2 * e.value) / 2, 0.5 / e.value)


def log_gamma(latents: Array, shape: float, name: str) -> Variable:
    """Gives the logarithm of a gamma variable of rate 1. Its derivative in the shape goes under `name`."""
    upper = latents > 0
    log_tail = special.log_ndtr(-np.abs(latents))
    # Towards 0 the CDF is g^shape / Gamma(shape + 1), which holds where g itself underflows.
    value = (special.log_ndtr(latents) + special.gammaln(shape + 1)) / shape
    derivative = (special.digamma(shape + 1) - value) / shape
    exact = value > -40
    for side, invert, tail in (
        (exact & upper, special.gammainccinv, special.gammaincc),
        (exact & ~upper, special.gammaincinv, special.gammainc),
    ):
        g = invert(shape, np.exp(log_tail[side]))
        value[side] = np.log(g)
        up, down = (np.log(tail(shape * (1 + step), g)) for step in (SHAPE_STEP, -SHAPE_STEP))
        derivative[side] = np.abs(up - down) / (2 * shape * SHAPE_STEP)
    log_density = shape * value - np.exp(value) - special.gammaln(shape)
    derivative[exact] *= np.exp(log_tail - log_density)[exact]
    return Variable(value, np.exp(-(latents**2) / 2 - log_density) / np.sqrt(2 * np.pi), {name: derivative})
