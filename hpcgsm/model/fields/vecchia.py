"""The nearest-neighbour form of the Matern field (Vecchia 1988), for any smoothness and any number of sites.

In maximin order, each site of Z is normal given its nearest earlier sites, as it is in the Matern field with its
nugget. That defines a Gaussian field of its own, whose precision is sparse. docs/models.md says how near the two are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Mask, Values
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.dense import MaternField
from hpcgsm.model.fields.ordering import Ordering, maximin_ordering

PARENTS = 30  # stored runs were fitted with this many, so it can never change


class VecchiaField(MaternField):
    is_dense = False

    def __init__(
        self, sites: Array, diameter: float, likely_angle: float | None = None, first: int | None = None
    ) -> None:
        """The `first` sites come before the others, so that they have the field that they would have alone."""
        super().__init__(sites, diameter, likely_angle)
        self._first = first

    @cached_property
    def ordering(self) -> Ordering:
        return maximin_ordering(self.coordinates, PARENTS, self._first)

    def _regress(self, ordering: Ordering, values: Values) -> tuple[Array, Array]:
        """As in `root`, it has a tiny nugget if it could be singular."""
        correlation = self.pair_correlation({**values, "ratio": min(values["ratio"], 1 - 1e-9)})
        if (found := ordering.native().regress(correlation, 0, len(ordering.order))) is None:
            raise np.linalg.LinAlgError("The field's correlation is singular.")
        return found

    def _complete(self, z: Array, values: Values, known: int = 0) -> Array:
        """Draws the sites in turn, in place. `z` is (sites, days): Z at the first `known` positions, and else noise."""
        (coefficients, sd), (order, starts, parents) = self._regress(self.ordering, values), self.ordering
        for position in range(known, self.sites):
            links, site = slice(starts[position], starts[position + 1]), order[position]
            z[site] = coefficients[links] @ z[parents[links]] + sd[position] * z[site]
        return z

    def simulate(self, values: Values, days: int, rng: np.random.Generator) -> Array:
        return self._complete(rng.standard_normal((days, self.sites)).T.copy(), values).T

    def times_correlation(self, values: Values) -> Callable[[Array], Array]:
        (coefficients, sd), (order, starts, parents) = self._regress(self.ordering, values), self.ordering
        positions = np.argsort(order)
        regressions = sparse.csr_array((coefficients, positions[parents], starts), (self.sites,) * 2)
        lower = splu((sparse.eye_array(self.sites) - regressions).tocsc(), "NATURAL", diag_pivot_thresh=0)
        return lambda vector: lower.solve(sd**2 * lower.solve(vector[order], "T"))[positions]

    def whole_correlation(self, values: Values) -> Array:
        """Its diagonal is only nearly 1."""
        root = self._complete(np.eye(self.sites), values)
        return root @ root.T

    def extended(self, coordinates: Array) -> "VecchiaField":
        angle = 0.0 if self.is_anisotropic else None
        return VecchiaField(np.vstack([self.coordinates, coordinates]), self.diameter, angle, self.sites)

    def draw_rest(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        days, known = z.shape
        assert known == self._first
        return self._complete(np.vstack([z.T, rng.standard_normal((self.sites - known, days))]), values, known)[
            known:
        ].T

    def kriging(self, hidden: Mask, values: Values) -> tuple[Any, Array]:
        """It takes the nearest sites that are seen."""
        seen, unseen = np.flatnonzero(~hidden), np.flatnonzero(hidden)
        count = min(PARENTS, len(seen))
        nearest = KDTree(self.coordinates[seen]).query(self.coordinates[unseen], [*range(1, count + 1)])[1].ravel()
        starts = count * np.arange(len(unseen) + 1)
        ordering = Ordering(np.append(seen, unseen), np.append(np.zeros(len(seen), np.intp), starts), seen[nearest])
        coefficients, sd = self._regress(ordering, values)
        return sparse.csc_array((coefficients, nearest, starts), (len(seen), len(unseen))), sd[len(seen) :]

    def smooth_part(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        """The sites' draws are independent of each other."""
        (coefficients, sd), (order, starts, parents) = self._regress(self.ordering, values), self.ordering
        shape, nugget = (self.sites, self.sites), 1 - self.smooth_share(values)
        own = sparse.csr_array((np.ones(self.sites), order, np.arange(self.sites + 1)), shape)
        whitening = sparse.diags_array(1 / sd) @ (own - sparse.csr_array((coefficients, parents, starts), shape))
        variances = np.maximum(nugget - nugget**2 * whitening.power(2).sum(axis=0), 0)
        return z - nugget * (z @ whitening.T @ whitening) + np.sqrt(variances) * rng.standard_normal(z.shape)


def nearest_neighbour_form(field: Field) -> VecchiaField:
    """Takes a field that is the Matern, or stands for it."""
    assert field.is_matern
    return VecchiaField(field.coordinates, field.diameter, 0.0 if field.is_anisotropic else None)
