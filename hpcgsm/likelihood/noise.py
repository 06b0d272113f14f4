"""Normal noise in single precision. NumPy's generator only seeds it, since its own normals are slower."""

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Singles


def refresh(momentum: Singles, kept: float, rng: np.random.Generator) -> Singles:
    """A new array, kept * momentum + sqrt(1 - kept^2) * noise."""
    return _native.refreshed_momentum(momentum, kept, rng.bit_generator.random_raw(_native.NOISE_SEED_WORDS))


def normals(rows: int, columns: int, rng: np.random.Generator) -> Singles:
    return refresh(np.zeros((rows, columns), np.float32), 0, rng)
