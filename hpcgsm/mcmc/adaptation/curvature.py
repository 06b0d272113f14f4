"""The Gauss-Newton curvature of the log-posterior in the shared parameters given the latents, and its inverse root."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Vector
from hpcgsm.model.prior import PriorPoint


@dataclass(frozen=True)
class CurvatureOptions:
    least: float = 0.5
    """Every coordinate that has no units gets this much, which is about that of a flat prior on the logit scale."""
    most_whole_sites: int = 600
    """Beyond this many, a warm-up's samples are too few for a whole matrix of a vector with one entry a site."""
    prior_samples: int = 32
    least_level_share: float = 0.02


class Curvature(ABC):
    """This is a form for the curvature. Warm-up keeps a running mean of its `estimate`, an array of this `shape`."""

    shape: tuple[int, ...]
    momenta: int

    def __init__(self, model: Model, options: CurvatureOptions) -> None:
        self._model, self._options = model, options
        unitless = [own.name for own in model.scalars] + [own.name for own in model.vectors if not own.has_units]
        floor = options.least * model.flatten(dict.fromkeys(unitless, 1.0))
        floor += options.least * model.flatten({p.name: p.is_hidden_by_censoring for p in model.scalars})
        self._known = floor + model.flatten({vector.name: vector.sd**-2 for vector in model.vectors})

    def _prior_rows(self, point: PriorPoint, noise: Array) -> Array:
        parts = self._model.margins.prior_curvature_rows(point.values, noise)
        rows = [self._model.flatten(part, (len(next(iter(part.values()))),)) for part in parts]
        return point.pullback(np.concatenate([np.empty((0, self._model.dimension)), *rows]))

    @abstractmethod
    def estimate(self, point: PriorPoint, samples: list[Singles], rng: np.random.Generator) -> Array:
        """Takes the days' samples of the curvature in the position, as one array (days, dimension) for each tile."""

    @abstractmethod
    def whitening(self, gauss_newton: Array) -> Any:
        """Gives the matrix (dimension, momenta) that turns a standard normal momentum into a velocity.

        A parameter with no gradient gets no velocity.
        """


def _inverse_root(matrix: Array) -> Array:
    return solve_triangular(cholesky(matrix), np.eye(len(matrix))) if len(matrix) else matrix


class WholeCurvature(Curvature):
    """It keeps a dense matrix (dimension, dimension)."""

    def __init__(self, model: Model, options: CurvatureOptions) -> None:
        super().__init__(model, options)
        self.shape, self.momenta = (model.dimension,) * 2, int(model.has_gradient.sum())

    def estimate(self, point: PriorPoint, samples: list[Singles], rng: np.random.Generator) -> Array:
        sites = self._model.field.sites
        noise = np.eye(sites if any(vector.is_by_site for vector in self._model.vectors) else 0, sites)
        whole = np.concatenate([*samples, self._prior_rows(point, noise)])
        return whole.T @ whole

    def whitening(self, gauss_newton: Array) -> Any:
        moving = self._model.has_gradient
        directions = np.zeros((self._model.dimension, self.momenta))
        directions[moving] = _inverse_root((gauss_newton + np.diag(self._known))[np.ix_(moving, moving)])
        return directions


def _hats(coordinates: Array, spacing: float) -> sparse.csc_array:
    """Gives the bilinear interpolation (sites, nodes) from those nodes of a square grid that some site needs."""
    cell, offset = np.divmod((coordinates - coordinates.min(axis=0)) / spacing + 0.37, 1)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    weights = np.prod(1 - np.abs(offset[:, None] - corners), axis=2)
    nodes = np.unique((cell[:, None] + corners) @ [1, 1j], return_inverse=True)[1]
    return sparse.csc_array((weights.ravel() + 1e-9, (np.repeat(np.arange(len(coordinates)), 4), nodes.ravel())))


class MultilevelCurvature(Curvature):
    """This additive multilevel preconditioner (after Bramble, Pasciak and Xu 1990) suits a vector over many sites.

    It is a whole matrix for the vector's mean and the other parameters, and a diagonal for the vector. The data fix the
    difference of two neighbours far better than a smooth pattern. So hat functions on ever coarser grids each add the
    variance that the finer ones miss. The momenta outnumber the parameters.
    """

    def __init__(self, model: Model, options: CurvatureOptions, by_site: Vector) -> None:
        super().__init__(model, options)
        coordinates, identity = model.field.coordinates, sparse.eye_array(model.dimension, format="csc")
        of_sites = identity[:, model.slices[by_site.name]]
        others = model.has_gradient & (model.flatten({by_site.name: 1.0}) == 0)
        whole = sparse.hstack([identity[:, others], of_sites @ sparse.csc_array(np.ones((len(coordinates), 1)))])
        distinct = np.unique(coordinates, axis=0)
        spacing = np.median(KDTree(distinct).query(distinct, [min(5, len(distinct))])[0])
        counts = range(1, int(np.log2(model.field.diameter / spacing)))
        levels = [of_sites, *(of_sites @ _hats(coordinates, spacing * 2**count) for count in counts)]
        self._basis = sparse.hstack([whole, *levels], format="csc")
        self._size = size = whole.shape[1]
        self._level_starts = np.cumsum([level.shape[1] for level in levels[:-1]], dtype=int)
        self._sums, self._squares = (own.sum(axis=0)[size:] for own in (self._basis, self._basis.power(2)))
        self.momenta = self._basis.shape[1]
        self.shape = (size**2 + self.momenta - size,)

    def estimate(self, point: PriorPoint, samples: list[Singles], rng: np.random.Generator) -> Array:
        count = self._options.prior_samples
        noise = rng.standard_normal((count, self._model.field.sites)) / np.sqrt(count)
        total = np.zeros(self.shape)
        for part in (*samples, self._prior_rows(point, noise)):
            whole, by_level = np.hsplit(part @ self._basis, [self._size])
            total += np.append(whole.T @ whole, np.square(by_level).sum(axis=0))
        return total

    def whitening(self, gauss_newton: Array) -> Any:
        size, known = self._size, self._known @ self._basis.power(2)
        whole = gauss_newton[: size**2].reshape(size, size) + np.diag(known[:size])
        by_level = np.split(self._squares / (gauss_newton[size**2 :] + known[size:]), self._level_starts)
        reached, variances = 0.0, []
        for own in by_level:
            variances.append(own * max(1 - reached / np.median(own), self._options.least_level_share))
            reached = max(reached, np.median(own))
        roots = sparse.diags_array(np.sqrt(np.concatenate(variances) / self._sums))
        return self._basis @ sparse.block_diag([_inverse_root(whole), roots], format="csc")


def make_curvature(model: Model, options: CurvatureOptions) -> Curvature:
    by_site = [vector for vector in model.vectors if vector.is_by_site]
    if by_site and model.field.sites > options.most_whole_sites:
        return MultilevelCurvature(model, options, by_site[0])
    return WholeCurvature(model, options)
