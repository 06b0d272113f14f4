"""Arrangements of sites, from the ordinary to the awkward."""

import numpy as np
from scipy.spatial.distance import pdist

_rng = np.random.default_rng(0)
_scattered = _rng.uniform(size=(60, 2))

LAYOUTS = {
    "scattered": _scattered,
    "grid": np.mgrid[:8, :8].reshape(2, -1).T * 0.25,
    "islands": np.repeat([[0, 0], [200, 30], [90, 120]], 20, axis=0) + _rng.normal(0, 6, (60, 2)),
    "line": np.column_stack([np.linspace(0, 5, 30), np.zeros(30)]),
    "pair": np.array([[0.0, 0.0], [1.0, 1.0]]),
    "twins": np.vstack([_scattered[:15], _scattered[:3], _scattered[3:6] + 1e-7]),
    "metres, far from the origin": 3e4 * _scattered[:30] + [5e5, 4.4e6],
}


def diameter(sites):
    return pdist(sites).max()
