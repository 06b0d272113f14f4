"""Tiles of days, which are the unit of ownership, of batched algebra and of random numbers.

They depend on the data alone, and never on the number of ranks.
"""

from dataclasses import dataclass

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.config.schema import AlgebraName
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.options import TileOptions


@dataclass(frozen=True)
class Tile:
    index: int
    days: Indices
    """It gives the row of the data for each of the tile's rows."""
    observed: Observations


def day_costs(sites: int, exceedances: Array, first_of_pattern: Array) -> Array:
    """Gives the work (days,) of one cycle, in units of one site on a day with no exceedance."""
    per_site = 1 + (exceedances > 0) / 2 + exceedances / 40
    return sites * per_site + exceedances**2 / 20 + first_of_pattern * exceedances**3 / 4000


def _count(cost: float, days: int, options: TileOptions) -> int:
    return min(options.multiple * int(np.ceil(cost / (options.cost * options.multiple))), days // options.fewest_days)


def _cuts(observed: Observations, costs: Array, options: TileOptions) -> Indices:
    if options.count:
        count = min(options.count, len(costs))
    else:
        count = _count(costs.sum() * (1 if observed.censored.any() else options.uncensored_share), len(costs), options)
    return np.searchsorted(np.cumsum(costs), costs.sum() * np.arange(1, count) / max(count, 1))


def _whole_groups(costs: Array, options: TileOptions) -> Indices:
    """The kernels take as long for a part of a group of days as for all of it, so only the last is not full."""
    wanted = options.count or max(_count(costs.sum(), len(costs), options), 1)
    cuts = np.searchsorted(np.cumsum(costs), costs.sum() * np.arange(1, wanted) / wanted)
    group = 1 if options.count and options.count * _native.DAY_GROUP > len(costs) else _native.DAY_GROUP
    return np.unique(np.rint(cuts / group).astype(np.intp) * group)


def cut_tiles(observed: Observations, algebra: AlgebraName, options: TileOptions) -> list[Tile]:
    """Gives tiles of about equal cost. Days are sorted, so that those with the same exceedances share an inverse."""
    days, sites = observed.values.shape
    _, pattern = np.unique(np.packbits(observed.exceeds, axis=1), axis=0, return_inverse=True)
    order = np.lexsort((pattern.ravel(), observed.exceedances))
    if algebra == "sequential":
        cuts = _whole_groups(sites * options.sequential_share * (1 + (observed.exceedances[order] > 0) / 2), options)
    elif algebra == "sparse":
        cuts = np.arange(0, days, min(_native.DAY_LANES, -(-days // (options.count or 1))))
    else:
        costs = day_costs(sites, observed.exceedances[order], np.diff(pattern.ravel()[order], prepend=-1) != 0)
        cuts = _cuts(observed, costs, options)
    parts = [part for part in np.split(order, cuts) if len(part)]
    return [Tile(index, part, observed.on_days(part)) for index, part in enumerate(parts)]


def tiles_by_rank(tiles: list[Tile], ranks: int) -> list[list[Tile]]:
    """Dealing the tiles back and forth gives each rank its share of stormy and of dry days."""
    by_rank: list[list[Tile]] = [[] for _ in range(ranks)]
    for turn, tile in enumerate(reversed(tiles)):
        lap, seat = divmod(turn, ranks)
        by_rank[seat if lap % 2 else ranks - 1 - seat].append(tile)
    return by_rank
