"""Knots, and the Wendland basis on them (SHOT sections 2.2.3 and 2.3)."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.parameters import Parameter

MOST_AVERAGED = 2000  # sites, in the search for the most central


def _first_best(merit: Array) -> int:
    """The first of the entries that tie for largest, so that units and rounding do not pick among them."""
    return int(np.argmax(merit >= merit.max() - 1e-9 * abs(merit.max())))


def maximin_knots(sites: Array, count: int) -> Array:
    """The most central site, then repeatedly the site furthest from those already chosen."""
    mean_distance = np.array([cdist(site[None], sites[:: -(-len(sites) // MOST_AVERAGED)]).mean() for site in sites])
    chosen = [_first_best(-mean_distance)]
    nearest = np.full(len(sites), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, cdist(sites[chosen[-1:]], sites)[0])
        chosen.append(_first_best(nearest))
    return sites[chosen]


def radius_limits(sites: Array, knots: Array) -> tuple[float, float]:
    """Up to the first, some site has no knot in reach. Above the second, one knot reaches every site."""
    furthest = [cdist(knot[None], sites).max() for knot in knots]
    return float(KDTree(knots).query(sites)[0].max()), float(min(furthest))


def default_radius(sites: Array, knots: Array, weight: float = 0.25) -> float:
    smallest, largest = radius_limits(sites, knots)
    # The limits meet when there are very few knots, and the radius must stay above the first.
    return (1 - weight) * smallest + weight * largest if largest > 1.001 * smallest else (1 + weight) * smallest


def _wendland(h: Array) -> Array:
    return (1 - h) ** 6 * (35 * h**2 + 18 * h + 3)


def wendland_basis(sites: Array, knots: Array, radius: float) -> Array:
    """(sites, knots), normalised so that each site's weights sum to one."""
    weights = _wendland(np.minimum(cdist(sites, knots) / radius, 1.0))
    return weights / weights.sum(axis=1, keepdims=True)


class Pairs(NamedTuple):
    """Each site with each knot that reaches it, in order of site."""

    sites: Indices
    knots: Indices
    starts: Indices
    """Of each site's pairs, and then their number."""

    def by_site(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.starts[:-1])

    def totals(self, terms: Array) -> Array:
        """For each pair, the sum over its site."""
        return self.by_site(terms)[self.sites]


class Basis:
    """The Wendland basis as a function of its radius."""

    def __init__(self, sites: Array, knots: Array, radius: float, is_estimated: bool) -> None:
        self._places = sites, knots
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
        """The pairs, and their distances."""
        if radius > self._reach:
            self._reach = 1.3 * radius
            sites, knots = map(KDTree, self._places)
            self._near = np.sort(
                sites.sparse_distance_matrix(knots, self._reach, output_type="ndarray"), order=["i", "j"]
            )
        near = self._near[self._near["v"] < radius]
        starts = np.searchsorted(near["i"], np.arange(self.sites + 1))
        return Pairs(near["i"].copy(), near["j"].copy(), starts), near["v"]

    def at(self, radius: float) -> tuple[Pairs, Array, dict[str, Array]]:
        """Where the weight is above 0, its logarithm there, and that one's derivative."""
        if self._last is None or self._last[0] != radius:
            pairs, distance = self._within(radius)
            h = distance / radius
            weights = _wendland(h) / pairs.totals(_wendland(h))
            growth = 56 * h**2 * (5 * h + 1) / ((1 - h) * (35 * h**2 + 18 * h + 3) * radius)
            jacobian = {"radius": growth - pairs.totals(weights * growth)} if self._is_estimated else {}
            self._last = radius, (pairs, np.log(weights), jacobian)
        return self._last[1]
