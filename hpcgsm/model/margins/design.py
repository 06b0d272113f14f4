"""The design of the margins' surfaces, and the normal law of their coefficients.

A site effect touches one site alone. So the information is a small dense matrix for the shared terms, with a border
and one small block for each site. So no matrix of sites by sites is needed.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from hpcgsm.base.arrays import Array, Indices

MOST_DENSE_TERMS = 1100


class SurfaceDesign(NamedTuple):
    """A surface's coefficients are one for each shared column, and then perhaps one for each site."""

    span: slice
    columns: Array
    """Its shape is (sites, shared terms)."""
    has_site_effects: bool

    @property
    def varies(self) -> bool:
        return self.has_site_effects or self.columns.shape[1] > 1

    def at_sites(self, coefficients: Array) -> Array:
        """Gives the surface (..., sites), from the coefficients (..., terms) of all the surfaces."""
        shared, effects = np.split(coefficients[..., self.span], [self.columns.shape[1]], axis=-1)
        smooth = (self.columns @ shared.T).T
        return smooth + effects if self.has_site_effects else smooth

    def from_sites(self, gradient: Array) -> Array:
        """Gives the gradient in its own coefficients, from that (..., sites) in the surface."""
        shared = gradient @ self.columns
        return np.concatenate([shared, gradient], axis=-1) if self.has_site_effects else shared


def from_sites(designs: Sequence[SurfaceDesign], gradients: Sequence[Array] | Array) -> Array:
    """Gives the gradient (..., terms), from one gradient (..., sites) for each surface."""
    return np.concatenate([design.from_sites(own) for design, own in zip(designs, gradients, strict=True)], axis=-1)


def made_positive(by_site: Array) -> Array:
    """Makes each site's information (sites, surfaces, surfaces) symmetric, and turns its negative eigenvalues."""
    units = np.sqrt(np.abs(by_site).sum(axis=0).diagonal()) + 1e-300
    values, vectors = np.linalg.eigh((by_site + by_site.mT) / (2 * np.outer(units, units)))
    return vectors * np.abs(values)[:, None] @ vectors.mT * np.outer(units, units)


def _covariance_root(information: Array, sd: Array) -> Array:
    """Gives a root (terms, terms) of the inverse of the information plus the prior's precision.

    Its diagonal is raised slightly, so that rounding cannot make the matrix indefinite.
    """
    scaled = information * np.outer(sd, sd)
    scaled[np.diag_indices_from(scaled)] = np.diag(scaled) * (1 + 1e-12) + 1
    return sd[:, None] * dtrtri(cholesky(scaled))[0]


@dataclass(frozen=True)
class CoefficientCovariance:
    """This is the inverse of the information plus the prior's precision, by the Schur complement of the site effects.

    It is held as a root: the shared terms' own law, and the law of each site's effects given those.
    """

    shared: Indices
    effects: Indices
    """It is (sites, surfaces with effects), and `shared` is (shared terms,). Both are indices of terms."""
    shared_root: Array
    effect_roots: Array
    """Its shape is (sites, surfaces with effects, surfaces with effects)."""
    slopes: Array
    """These are the regressions (sites, surfaces with effects, shared terms) of the effects on the shared terms."""

    @classmethod
    def of(cls, designs: Sequence[SurfaceDesign], by_site: Array, sd: Array) -> "CoefficientCovariance":
        """`by_site` is the information (sites, surfaces, surfaces), and `sd` has the priors' deviations (terms,)."""
        sites, own = len(by_site), [a for a, design in enumerate(designs) if design.has_site_effects]
        shared = np.concatenate([design.span.start + np.arange(design.columns.shape[1]) for design in designs])
        effects = np.array([designs[a].span.stop for a in own], np.intp) + np.arange(-sites, 0)[:, None]
        spread = sd[effects]
        scaled = by_site[:, own][:, :, own] * spread[:, :, None] * spread[:, None] + np.eye(len(own))
        roots = spread[:, :, None] * np.linalg.inv(np.linalg.cholesky(scaled)).mT
        whitened = roots.mT @ by_site[:, own]
        left = made_positive(by_site - whitened.mT @ whitened) if own else by_site  # what the effects leave
        columns = [design.columns for design in designs]
        whole = np.block([[a.T * left[:, i, j] @ b for j, b in enumerate(columns)] for i, a in enumerate(columns)])
        slopes = np.concatenate([-roots @ whitened[..., j, None] * b[:, None] for j, b in enumerate(columns)], axis=2)
        return cls(shared, effects, _covariance_root(whole, sd[shared]), roots, slopes)

    def root_times(self, white: Array) -> Array:
        """Turns independent standard normals (..., terms) into draws of the centred law."""
        result = np.empty(white.shape)
        result[..., self.shared] = shared = (self.shared_root @ white[..., self.shared].T).T
        given = np.einsum("sab,...sb->...sa", self.effect_roots, white[..., self.effects])
        result[..., self.effects] = given + np.tensordot(shared, self.slopes, (-1, -1))
        return result

    def times(self, vectors: Array) -> Array:
        """Multiplies vectors (..., terms) by the covariance."""
        white, of_effects = np.empty(vectors.shape), vectors[..., self.effects]
        white[..., self.shared] = (vectors[..., self.shared] + np.tensordot(of_effects, self.slopes)) @ self.shared_root
        white[..., self.effects] = np.einsum("sab,...sa->...sb", self.effect_roots, of_effects)
        return self.root_times(white)

    @cached_property
    def _triangular_root(self) -> Array:
        covariance = self.times(np.eye(self.shared.size + self.effects.size))
        return np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1].astype(float)

    def draw(self, rng: np.random.Generator) -> Array:
        """Every root gives the same law. A small model takes the triangular one, as its stored answers did."""
        white = rng.standard_normal(self.shared.size + self.effects.size)
        if self.effects.size and len(white) <= MOST_DENSE_TERMS:
            with suppress(np.linalg.LinAlgError):
                return self._triangular_root @ white
        return self.root_times(white)

    def variances(self) -> Array:
        result, through_shared = np.empty(self.shared.size + self.effects.size), self.slopes @ self.shared_root
        result[self.shared] = np.vecdot(self.shared_root, self.shared_root)
        result[self.effects] = np.square(self.effect_roots).sum(axis=2) + np.square(through_shared).sum(axis=2)
        return result
