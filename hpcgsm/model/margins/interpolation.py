"""Interpolates what is known at the fitted sites to some of them, or to new ones."""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Indices

NEIGHBOURS = 4


class Interpolation(NamedTuple):
    """A new site gets a regression on the covariates, plus a weighted mean of the nearest sites' residuals.

    The weights are inverse squared distances, which is inverse distance weighting (Shepard 1968).
    """

    neighbours: Indices
    weights: Array
    """It and `neighbours` are (sites, neighbours)."""
    design: Array | None = None
    """These are the covariates (sites, columns) of new sites. It is None for fitted sites, which need none."""
    fitted_design: Array | None = None

    @classmethod
    def to_fitted(cls, sites: Indices) -> Self:
        return cls(sites[:, None], np.ones((len(sites), 1)))

    @classmethod
    def to_new(cls, coordinates: Array, design: Array, fitted: Array, fitted_design: Array, diameter: float) -> Self:
        distance, neighbours = KDTree(fitted).query(coordinates, [*range(1, min(NEIGHBOURS, len(fitted)) + 1)])
        weights = (distance + 1e-9 * diameter) ** -2.0
        return cls(neighbours, weights / weights.sum(axis=1, keepdims=True), design, fitted_design)

    def average(self, by_site: Array) -> Array:
        """Gives the neighbours' weighted mean, with no regression."""
        return np.vecdot(self.weights, by_site[self.neighbours])

    def interpolate(self, by_site: Array) -> Array:
        """Takes an array (fitted sites,) to one of (sites,)."""
        if self.design is None or self.fitted_design is None or not np.isfinite(by_site).all():
            return self.average(by_site)
        coefficients = np.linalg.lstsq(self.fitted_design, by_site)[0]
        return self.design @ coefficients + self.average(by_site - self.fitted_design @ coefficients)
