"""Universal kriging (Cressie 1993): a regression on covariates, plus residuals that are alike at nearby sites.

The residuals have an exponential correlation and a nugget, which are chosen by restricted maximum likelihood. Several
columns share those, and so share their weights. Each has a variance of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hpcgsm.base.arrays import Array, Indices, evenly_spread

MOST_SITES, NEIGHBOURS, PART = 400, 32, 2000  # that choose the correlation, that inform a place, and places at once
RANGES, NUGGETS = np.geomspace(0.01, 3, 14), np.array([1e-6, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8])
SAME_PLACE = 1e-9  # of the diameter


class Prediction(NamedTuple):
    mean: Array
    sd: Array
    """It and `mean` are (places, columns)."""
    neighbours: Indices
    shares: Array
    """These are the weights (places, neighbours) with none below 0, and with the nearest site first."""

    def average(self, by_site: Array) -> Array:
        """Takes an array (sites, columns) to the places, within the range of their neighbours' values."""
        return np.einsum("pn,pnc->pc", self.shares, by_site[self.neighbours])


class Kriging:
    def __init__(self, coordinates: Array, design: Array, values: Array) -> None:
        """The design (sites, terms) has a column of ones. The values are (sites, columns)."""
        self._coordinates, self._design, some = coordinates, design, evenly_spread(coordinates, MOST_SITES)
        distances, best = cdist(coordinates[some], coordinates[some]), np.inf
        self._diameter, self.freedom = distances.max(), max(len(some) - design.shape[1], 1)
        for length in self._diameter * RANGES:
            sizes, vectors = np.linalg.eigh(np.exp(-distances / length))
            for nugget in NUGGETS:
                variances = (1 - nugget) * np.maximum(sizes, 0) + nugget
                terms, white = (vectors.T @ own[some] / np.sqrt(variances)[:, None] for own in (design, values))
                covariance = np.linalg.pinv(terms.T @ terms)
                coefficients = covariance @ terms.T @ white
                scales = np.square(white - terms @ coefficients).sum(axis=0) / self.freedom + 1e-300
                cost = (
                    self.freedom * np.log(scales).mean()
                    + np.log(variances).sum()
                    + np.linalg.slogdet(terms.T @ terms)[1]
                )
                if cost < best or best == np.inf:
                    best, self._length, self._nugget = cost, length, nugget
                    self._coefficients, self._covariance, self._scales = coefficients, covariance, scales
        self._residuals = values - design @ self._coefficients

    def _correlation(self, distances: Array) -> Array:
        return (1 - self._nugget) * np.exp(-distances / self._length)

    def _at(self, distances: Array, neighbours: Indices, design: Array) -> Prediction:
        near = self._coordinates[neighbours]
        among = self._correlation(np.linalg.norm(near[:, :, None] - near[:, None], axis=-1))
        wanted = self._correlation(distances)
        wanted[:, 0] += self._nugget * (distances[:, 0] <= SAME_PLACE * self._diameter)  # a site's own place
        weights = np.linalg.solve(among + self._nugget * np.eye(near.shape[1]), wanted[..., None])[..., 0]
        mean = design @ self._coefficients + np.einsum("pn,pnc->pc", weights, self._residuals[neighbours])
        unexplained = design - np.einsum("pn,pnt->pt", weights, self._design[neighbours])
        variance = np.maximum(1 - np.vecdot(weights, wanted), 0) + np.vecdot(
            unexplained @ self._covariance, unexplained
        )
        shares = np.maximum(weights, 0) + 1e-12
        return Prediction(
            mean, np.sqrt(np.outer(variance, self._scales)), neighbours, shares / shares.sum(axis=1)[:, None]
        )

    def at(self, coordinates: Array, design: Array) -> Prediction:
        ranks = [*range(1, min(NEIGHBOURS, len(self._coordinates)) + 1)]
        distances, neighbours = KDTree(self._coordinates).query(coordinates, ranks)
        spans = [slice(first, first + PART) for first in range(0, len(design), PART)]
        parts = [self._at(distances[own], neighbours[own], design[own]) for own in spans]
        return Prediction(*map(np.concatenate, zip(*parts, strict=True)))
