"""The order in which sites are drawn one by one, and the earlier sites on which each is regressed: its parents.

In maximin order (Guinness 2018) each site is the furthest from those before it, so a few near parents do for all.
"""

from typing import NamedTuple

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices

DISTANCE_STEPS = 2**30 - 35  # across the sites; on a grid, distances that differ only by their rounding then tie


class Ordering(NamedTuple):
    """A link is a site with one of its parents."""

    order: Indices
    """It gives the site at each position."""
    starts: Indices
    """It gives each position's first link, and then their number."""
    parents: Indices
    """It gives each link's parent. A site's nearest comes first."""

    def native(self) -> _native.Ordering:
        return _native.Ordering(*self)

    def children(self) -> Indices:
        """Gives each link's own site."""
        return np.repeat(self.order, np.diff(self.starts))


def _maximin(x: Array, y: Array, first: int) -> Indices:
    """The first `first` sites are all taken before the others. Ties go to the lower number."""
    nearest, order = np.full(len(x), np.inf), np.empty(len(x), np.intp)
    site = int(np.argmin(np.rint(np.hypot(x - x[:first].mean(), y - y[:first].mean())[:first])))
    for position in range(len(x)):
        order[position] = site
        np.minimum(nearest, np.rint(np.sqrt(np.square(x - x[site]) + np.square(y - y[site]))), out=nearest)
        nearest[site] = -1
        site = int(np.argmax(nearest[: first if position + 1 < first else None]))
    return order


def maximin_ordering(coordinates: Array, most_parents: int, first: int | None = None) -> Ordering:
    """Each site's parents are its nearest earlier ones. The `first` sites come in the order that they have alone."""
    first = first or len(coordinates)
    span = np.ptp(coordinates[:first], axis=0).max() or 1.0
    x, y = np.ascontiguousarray((coordinates - coordinates[0]).T) * (DISTANCE_STEPS / span)
    order, parents = _maximin(x, y, first), [np.empty(0, np.intp)]
    x, y, positions = x[order], y[order], np.arange(len(order))
    for position in range(1, len(order)):
        distances = np.rint(np.sqrt(np.square(x[:position] - x[position]) + np.square(y[:position] - y[position])))
        keys = distances.astype(np.int64) * len(order) + positions[:position]
        if position > most_parents:
            keys = np.partition(keys, most_parents)[:most_parents]
        parents.append(order[np.sort(keys) % len(order)])
    return Ordering(order, np.cumsum([0, *map(len, parents)]), np.concatenate(parents))
