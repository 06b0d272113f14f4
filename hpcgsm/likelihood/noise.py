"""Normal noise in single precision. NumPy's generator only seeds it, since its own normals are slower."""

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Singles


def refreshed(momentum: Singles, persistence: float, rng: np.random.Generator) -> Singles:
    """Gives persistence * momentum + sqrt(1 - persistence^2) * noise, which is standard normal if the momentum is."""
    return _native.refreshed_momentum(momentum, persistence, rng.bit_generator.random_raw(_native.NOISE_SEED_WORDS))


def normals(rows: int, columns: int, rng: np.random.Generator) -> Singles:
    return refreshed(np.zeros((rows, columns), np.float32), 0, rng)
