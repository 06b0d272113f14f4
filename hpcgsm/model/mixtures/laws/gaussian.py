"""The Gaussian process X = Z, which has no mixing."""

from functools import partial

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import Forward


class Gaussian(Mixture):
    scales = 0

    def forward(self, values: Values) -> Forward:
        return partial(_native.mixture_odds, _native.Kernel.half_normal, np.zeros(1), np.zeros(1))

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[float, Array]:
        return 0.0, rho
