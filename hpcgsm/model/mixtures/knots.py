"""Knots, and the compactly supported basis of Wendland (1995) on them.

They follow Hazra, Huser and Bolin (2023, sections 2.2.3 and 2.3). Coordinates are (sites, 2) and (knots, 2).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.parameters import Parameter

MOST_AVERAGED = 2000  # sites, in the search for the most central


def _first_best(merit: Array) -> int:
    """Gives the first entry that ties for largest, so that units and rounding do not pick among them."""
    return int(np.argmax(merit >= merit.max() - 1e-9 * abs(merit.max())))


def maximin_knots(sites: Array, count: int) -> Array:
    """Gives the first sites in maximin order (Guinness 2018), as (count, 2).

    The first is the most central site, and each of the others is the site furthest from those already chosen.
    """
    mean_distance = np.array([cdist(site[None], sites[:: -(-len(sites) // MOST_AVERAGED)]).mean() for site in sites])
    chosen = [_first_best(-mean_distance)]
    nearest = np.full(len(sites), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, cdist(sites[chosen[-1:]], sites)[0])
        chosen.append(_first_best(nearest))
    return sites[chosen]


def radius_limits(sites: Array, knots: Array) -> tuple[float, float]:
    """Gives two radii. Up to the first some site has no knot in reach, and above the second one knot reaches all."""
    furthest = [cdist(knot[None], sites).max() for knot in knots]
    return float(KDTree(knots).query(sites)[0].max()), float(min(furthest))


def default_radius(sites: Array, knots: Array, weight: float = 0.25) -> float:
    smallest, largest = radius_limits(sites, knots)
    # The limits meet when there are very few knots, and the radius must stay above the first.
    return (1 - weight) * smallest + weight * largest if largest > 1.001 * smallest else (1 + weight) * smallest


def _wendland(h: Array) -> Array:
    return (1 - h) ** 6 * (35 * h**2 + 18 * h + 3)


def wendland_basis(sites: Array, knots: Array, radius: float) -> Array:
    """Gives the weights (sites, knots), normalised so that each site's sum to one."""
    weights = _wendland(np.minimum(cdist(sites, knots) / radius, 1.0))
    return weights / weights.sum(axis=1, keepdims=True)


class Pairs(NamedTuple):
    """A pair is a site with a knot that reaches it. `sites` and `knots` are (pairs,), in order of site."""

    sites: Indices
    knots: Indices
    starts: Indices
    """It has the index of each site's first pair and then the number of pairs, so it is (sites + 1,)."""

    def by_site(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.starts[:-1])

    def totals(self, terms: Array) -> Array:
        """Gives each pair the sum of the terms (pairs,) at its site."""
        return self.by_site(terms)[self.sites]


class Basis:
    """This is the Wendland basis as a function of its radius."""

    def __init__(self, sites: Array, knots: Array, radius: float, is_estimated: bool) -> None:
        self._coordinates = sites, knots
        self.count, self.sites = len(knots), len(sites)
        self._reach = 0.0
        self._last: tuple[float, tuple[Pairs, Array, dict[str, Array]]] | None = None
        self._is_estimated = is_estimated
        smallest, largest = radius_limits(sites, knots)
        largest = max(largest, 2 * smallest, radius)
        self.radius = Parameter(
            "radius",
            Uniform(lower=smallest, upper=largest),
            lower=smallest,
            default=None if is_estimated else radius,
            likely=(0.9 * smallest + 0.1 * largest, 0.5 * smallest + 0.5 * largest),
            reason=f"A smaller one leaves a site that no knot reaches. It is sensible up to {largest:g}.",
            unit="distance",
        )
        self.knots = knots

    def radius_in(self, values: Values) -> Any:
        """Gives the radius among these values, or its draws among these draws."""
        return values[self.radius.name]

    def _within(self, radius: float) -> tuple[Pairs, Array]:
        """Gives the pairs that are closer than the radius, and their distances (pairs,)."""
        if radius > self._reach:
            self._reach = 1.3 * radius
            sites, knots = map(KDTree, self._coordinates)
            self._near = np.sort(
                sites.sparse_distance_matrix(knots, self._reach, output_type="ndarray"), order=["i", "j"]
            )
        near = self._near[self._near["v"] < radius]
        starts = np.searchsorted(near["i"], np.arange(self.sites + 1))
        return Pairs(near["i"].copy(), near["j"].copy(), starts), near["v"]

    def at(self, radius: float) -> tuple[Pairs, Array, dict[str, Array]]:
        """Gives the pairs in reach, their log-weights (pairs,), and the derivative of those in the radius."""
        if self._last is None or self._last[0] != radius:
            pairs, distance = self._within(radius)
            h = distance / radius
            weights = _wendland(h) / pairs.totals(_wendland(h))
            growth = 56 * h**2 * (5 * h + 1) / ((1 - h) * (35 * h**2 + 18 * h + 3) * radius)
            jacobian = {"radius": growth - pairs.totals(weights * growth)} if self._is_estimated else {}
            self._last = radius, (pairs, np.log(weights), jacobian)
        return self._last[1]
