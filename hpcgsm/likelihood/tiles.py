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

    @property
    def is_dry(self) -> bool:
        return not self.observed.excess.size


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


def _whole_groups(costs: Array, count: int, group: int) -> Indices:
    """The kernels take as long for a part of a group of days as for all of it, so the cuts fall between groups."""
    cuts = np.searchsorted(np.cumsum(costs), costs.sum() * np.arange(count + 1) / count, side="right")
    return np.minimum(np.rint(cuts / group).astype(np.intp) * group, len(costs))[:-1]


def _dry_and_wet(exceedances: Array, sites: int, options: TileOptions) -> Indices:
    """Dry days have tiles of their own, since their latents can rest. Each kind is cut into as many as the other."""
    days, dry = len(exceedances), np.count_nonzero(exceedances == 0)
    group = 1 if options.count and options.count * _native.DAY_GROUP > days else _native.DAY_GROUP
    costs = sites * options.sequential_share * (1 + (exceedances > 0) / 2 + np.sqrt(exceedances / sites) * 2)
    count, dry = options.count or max(_count(costs.sum(), days, options), 1), dry - dry % group
    if count == 1 or not options.least_dry_share * days < dry < days:
        return _whole_groups(costs, count, group)
    of_wet = dry + _whole_groups(costs[dry:], count - count // 2, group)
    return np.append(_whole_groups(costs[:dry], count // 2, group), of_wet)


def cut_tiles(observed: Observations, algebra: AlgebraName, options: TileOptions) -> list[Tile]:
    """Gives tiles of about equal cost. Days are sorted, so that those with the same exceedances share an inverse."""
    days, sites = observed.values.shape
    _, pattern = np.unique(np.packbits(observed.exceeds, axis=1), axis=0, return_inverse=True)
    order = np.lexsort((pattern.ravel(), observed.exceedances))
    if algebra == "sequential":
        cuts = _dry_and_wet(observed.exceedances[order], sites, options)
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
