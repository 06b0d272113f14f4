"""The curvature of the log-posterior in the shared parameters, given the latents, and a root of its inverse."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.model.margins.parametric import COEFFICIENTS
from hpcgsm.model.model import Model
from hpcgsm.model.prior import Point

LEAST_CURVATURE = 0.5  # about that of a flat prior on the logit scale
MOST_WHOLE_SITES = 600  # beyond them, the probes of a warm-up are too few for a whole matrix of mu
PRIOR_PROBES = 32
LEAST_LEVEL_SHARE = 0.02


class Curvature(ABC):
    """The sampler keeps a running mean of `estimate`, which is called the information."""

    shape: tuple[int, ...]
    momenta: int

    def __init__(self, model: Model) -> None:
        self._model = model
        floor = LEAST_CURVATURE * model.flatten({name: 1.0 for name in model.places if name != COEFFICIENTS})
        floor += LEAST_CURVATURE * model.flatten({p.name: p.is_hidden_by_censoring for p in model.scalars})
        self._known = floor + model.flatten({vector.name: vector.sd**-2 for vector in model.vectors})

    def _prior_rows(self, point: Point, noise: Array) -> Array:
        parts = self._model.margins.prior_information(point.values, noise)
        rows = [self._model.flatten(part, (len(next(iter(part.values()))),)) for part in parts]
        return point.pull_back(np.concatenate([np.empty((0, self._model.dimension)), *rows]))

    @abstractmethod
    def estimate(self, point: Point, rows: list[Singles], rng: np.random.Generator) -> Array:
        """From the days' probes in the position, with one array a tile."""

    @abstractmethod
    def whitening(self, information: Array) -> Any:
        """The matrix that turns a standard normal momentum into a velocity. Parameters with no gradient get none."""


def _inverse_root(matrix: Array) -> Array:
    return solve_triangular(cholesky(matrix), np.eye(len(matrix))) if len(matrix) else matrix


class WholeCurvature(Curvature):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.shape, self.momenta = (model.dimension,) * 2, int(model.has_gradient.sum())

    def estimate(self, point: Point, rows: list[Singles], rng: np.random.Generator) -> Array:
        sites = self._model.field.sites * ("mu" in self._model.places)
        whole = np.concatenate([*rows, self._prior_rows(point, np.eye(sites, self._model.field.sites))])
        return whole.T @ whole

    def whitening(self, information: Array) -> Any:
        moving = self._model.has_gradient
        directions = np.zeros((self._model.dimension, self.momenta))
        directions[moving] = _inverse_root((information + np.diag(self._known))[np.ix_(moving, moving)])
        return directions


def _hats(places: Array, spacing: float) -> sparse.csc_array:
    """(sites, nodes): bilinear interpolation from the nodes of a square grid that bear on some site."""
    cell, offset = np.divmod((places - places.min(axis=0)) / spacing + 0.37, 1)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    weights = np.prod(1 - np.abs(offset[:, None] - corners), axis=2)
    nodes = np.unique((cell[:, None] + corners) @ [1, 1j], return_inverse=True)[1]
    return sparse.csc_array((weights.ravel() + 1e-9, (np.repeat(np.arange(len(places)), 4), nodes.ravel())))


class LevelledCurvature(Curvature):
    """For many sites. It is a whole matrix for mu's mean and the other parameters, and a diagonal for mu.

    The data fix the difference of two neighbours far better than a smooth pattern. So hat functions on ever coarser
    grids each add the variance that the finer ones miss. The momenta outnumber the parameters.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        places, identity = model.field.coordinates, sparse.eye_array(model.dimension, format="csc")
        of_sites = identity[:, model.places["mu"]]
        others = model.has_gradient & (model.flatten({"mu": 1.0}) == 0)
        whole = sparse.hstack([identity[:, others], of_sites @ sparse.csc_array(np.ones((len(places), 1)))])
        distinct = np.unique(places, axis=0)
        spacing = np.median(KDTree(distinct).query(distinct, [min(5, len(distinct))])[0])
        counts = range(1, int(np.log2(model.field.diameter / spacing)))
        levels = [of_sites, *(of_sites @ _hats(places, spacing * 2**count) for count in counts)]
        self._basis = sparse.hstack([whole, *levels], format="csc")
        self._size = size = whole.shape[1]
        self._level_starts = np.cumsum([level.shape[1] for level in levels[:-1]], dtype=int)
        self._sums, self._squares = (own.sum(axis=0)[size:] for own in (self._basis, self._basis.power(2)))
        self.momenta = self._basis.shape[1]
        self.shape = (size**2 + self.momenta - size,)

    def estimate(self, point: Point, rows: list[Singles], rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((PRIOR_PROBES, self._model.field.sites)) / np.sqrt(PRIOR_PROBES)
        total = np.zeros(self.shape)
        for part in (*rows, self._prior_rows(point, noise)):
            whole, by_level = np.hsplit(part @ self._basis, [self._size])
            total += np.append(whole.T @ whole, np.square(by_level).sum(axis=0))
        return total

    def whitening(self, information: Array) -> Any:
        size, known = self._size, self._known @ self._basis.power(2)
        whole = information[: size**2].reshape(size, size) + np.diag(known[:size])
        by_level = np.split(self._squares / (information[size**2 :] + known[size:]), self._level_starts)
        reached, variances = 0.0, []
        for own in by_level:
            variances.append(own * max(1 - reached / np.median(own), LEAST_LEVEL_SHARE))
            reached = max(reached, np.median(own))
        roots = sparse.diags_array(np.sqrt(np.concatenate(variances) / self._sums))
        return self._basis @ sparse.block_diag([_inverse_root(whole), roots], format="csc")


def make_curvature(model: Model) -> Curvature:
    is_large = "mu" in model.places and model.field.sites > MOST_WHOLE_SITES
    return LevelledCurvature(model) if is_large else WholeCurvature(model)
