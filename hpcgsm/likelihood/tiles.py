"""Tiles of days: the unit of ownership, of batched algebra and of random numbers.

They depend on the data alone, never on the number of ranks.
"""

from dataclasses import dataclass

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.observations import Observations

TILE_COST = 120_000  # site-days, beside which the interpreter takes little time
UNCENSORED_SHARE = 0.35  # of the cost, where there is no field to sample
FEWEST_DAYS = 32
TILE_MULTIPLE = 4


@dataclass(frozen=True)
class Tile:
    index: int
    days: Indices
    observed: Observations


def day_costs(sites: int, exceedances: Array, first_of_pattern: Array) -> Array:
    """The work of one cycle, in units of one site on a day with no exceedance."""
    per_site = 1 + (exceedances > 0) / 2 + exceedances / 40
    return sites * per_site + exceedances**2 / 20 + first_of_pattern * exceedances**3 / 4000


def _cuts(observed: Observations, costs: Array, wanted: int | None) -> Indices:
    total = costs.sum() * (1 if observed.censored.any() else UNCENSORED_SHARE)
    count = wanted or min(TILE_MULTIPLE * int(np.ceil(total / (TILE_COST * TILE_MULTIPLE))), len(costs) // FEWEST_DAYS)
    return np.searchsorted(np.cumsum(costs), costs.sum() * np.arange(1, count) / max(count, 1))


def cut_tiles(observed: Observations, is_sparse: bool = False, wanted: int | None = None) -> list[Tile]:
    """Tiles of about equal cost. Days are sorted so that those with the same exceedances share a factorisation."""
    days, sites = observed.values.shape
    _, pattern = np.unique(np.packbits(observed.exceeds, axis=1), axis=0, return_inverse=True)
    order = np.lexsort((pattern.ravel(), observed.exceedances))
    if is_sparse:
        cuts = np.arange(0, days, min(_native.DAY_LANES, -(-days // (wanted or 1))))
    else:
        costs = day_costs(sites, observed.exceedances[order], np.diff(pattern.ravel()[order], prepend=-1) != 0)
        cuts = _cuts(observed, costs, wanted and min(wanted, days))
    parts = [part for part in np.split(order, cuts) if len(part)]
    return [Tile(index, part, observed.on_days(part)) for index, part in enumerate(parts)]


def deal_tiles(tiles: list[Tile], ranks: int) -> list[list[Tile]]:
    """Each rank's tiles. Dealing back and forth gives each its share of stormy and of dry days."""
    hands: list[list[Tile]] = [[] for _ in range(ranks)]
    for turn, tile in enumerate(reversed(tiles)):
        lap, seat = divmod(turn, ranks)
        hands[seat if lap % 2 else ranks - 1 - seat].append(tile)
    return hands
