"""Random numbers keyed by their use, so that no generator's state is ever stored or shared."""

import numpy as np

SHARED, START = -1, -2  # the owners that are not tiles: the updates of the parameters, and the starting values
ALL_CHAINS = 2**31  # stands for the chain, in numbers that the chains have in common
SETTLING = 2**31  # stands for the iteration, in moves that come before the first


def stream(seed: int, chain: int, iteration: int, owner: int) -> np.random.Generator:
    """`owner` is a tile's index, `SHARED` or `START`."""
    key = np.random.SeedSequence(seed, spawn_key=(chain, iteration, owner - START))
    return np.random.Generator(np.random.PCG64DXSM(key))
