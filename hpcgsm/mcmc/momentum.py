"""Normal noise for the days' momenta, by the Box-Muller transform in single precision.

NumPy's generator gives the bits. Its own normals are made one at a time, and are slower. The loop calls
no library, so it vectorises, and it holds no sum, so vectorising cannot change a result. Each process
compiles it afresh, because ranks that share numba's disk cache on a network file system corrupt it.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from hpcgsm.arrays import Singles

# Highest power first, in the square of the argument.
_SINE = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(6, -1, -1))
_COSINE = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))
_TWICE_ATANH = tuple(np.float32(2 / (2 * k + 1)) for k in range(6, -1, -1))
_ROOT_HALF_BITS = 0x3F3504F3


@numba.njit(error_model="numpy")
def _mix_in_normals(
    first: Singles, second: Singles, radial: NDArray[np.int32], angular: NDArray[np.int32], kept: np.float32
) -> None:
    one, two = np.float32(1), np.float32(2)
    fresh = np.sqrt(one - kept * kept)
    for i in range(len(first)):
        uniform = np.float32(abs(np.float32(radial[i]) + np.float32(0.5)) * np.float32(2.0**-31))
        shifted = np.int32(uniform.view(np.int32) - _ROOT_HALF_BITS)
        mantissa = np.int32((shifted & 0x7FFFFF) + _ROOT_HALF_BITS).view(np.float32)
        ratio = (mantissa - one) / (mantissa + one)
        half_angle = np.float32(angular[i]) * np.float32(math.pi * 2.0**-32)
        log_mantissa = sine = cosine = np.float32(0)
        for k in range(len(_SINE)):
            log_mantissa = log_mantissa * (ratio * ratio) + _TWICE_ATANH[k]
            sine = sine * (half_angle * half_angle) + _SINE[k]
            cosine = cosine * (half_angle * half_angle) + _COSINE[k]
        sine *= half_angle
        log_uniform = np.float32(np.int32(shifted >> 23)) * np.float32(math.log(2)) + ratio * log_mantissa
        radius = fresh * np.sqrt(-two * log_uniform)
        first[i] = kept * first[i] + radius * (cosine * cosine - sine * sine)
        second[i] = kept * second[i] + radius * (two * sine * cosine)


def refresh(momentum: Singles, kept: float, rng: np.random.Generator) -> None:
    """In place, momentum = kept * momentum + sqrt(1 - kept^2) * noise. The array is contiguous."""
    flat = momentum.reshape(-1)
    pairs = len(flat) // 2
    bits = rng.bit_generator.random_raw(pairs).view(np.int32)
    _mix_in_normals(flat[:pairs], flat[pairs : 2 * pairs], bits[:pairs], bits[pairs:], np.float32(kept))
    if len(flat) % 2:
        flat[-1] = kept * flat[-1] + math.sqrt(1 - kept**2) * rng.standard_normal()
