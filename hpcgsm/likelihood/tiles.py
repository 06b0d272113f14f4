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


def sequential_costs(sites: int, exceedances: Array, storm_steps: Array | float) -> Array:
    """Gives the time (days,) of one cycle with sequential algebra, in nanoseconds on one core of an AMD Zen 3.

    `storm_steps` are the steps that each day's trajectory takes beyond the usual. On a dry day the latents often rest.
    """
    forces = 1 + np.maximum(1.4 * max(1, sites / 200) ** 0.4 + storm_steps, 2)
    return 1000 + np.where(exceedances > 0, sites * (45 + 13 * forces) + exceedances * (200 + 5 * forces), 48 * sites)


def _whole_groups(costs: Array, count: int, group: int) -> Indices:
    """Gives the first day of each tile. The kernels take as long for a part of a group of days as for all of it."""
    ends = np.cumsum(np.add.reduceat(costs, np.arange(0, len(costs), group)))
    middles = (ends + np.append(0, ends[:-1])) / 2
    return group * np.unique((middles * count / ends[-1]).astype(np.intp), return_index=True)[1]


def _dry_and_wet(exceedances: Array, costs: Array, options: TileOptions) -> Indices:
    """Dry days have tiles of their own, so that their latents can rest."""
    days, dry = len(exceedances), int(np.sum(exceedances == 0))
    group = 1 if options.count and options.count * _native.DAY_GROUP > days else _native.DAY_GROUP
    dry -= dry % group
    lap = options.multiple * max(options.sequential_nanoseconds, costs.sum() / options.most_sequential)
    total = options.count or (max(min(options.multiple, days // options.fewest_days), 1) if costs.sum() < lap else None)
    parts = np.split(costs, [dry] * (options.least_dry_share * days < dry < days and total != 1))
    if total is None:
        counts = [options.multiple * max(round(own.sum() / lap), 1) for own in parts]
    else:
        of_first = int(np.clip(round(total * parts[0].sum() / costs.sum()), 1, total + 1 - len(parts)))
        counts = [of_first, total - of_first]
    firsts = zip((0, dry), parts, counts, strict=False)
    return np.concatenate([first + _whole_groups(own, count, group) for first, own, count in firsts])


def cut_tiles(
    observed: Observations, algebra: AlgebraName, options: TileOptions, storm_steps: Array | float = 0.0
) -> list[Indices]:
    """Gives the days of each tile. They are sorted, so that those with the same exceedances share an inverse."""
    days, sites = observed.values.shape
    _, pattern = np.unique(np.packbits(observed.exceeds, axis=1), axis=0, return_inverse=True)
    order = np.lexsort((pattern.ravel(), observed.exceedances))
    if algebra == "sequential":
        costs = sequential_costs(sites, observed.exceedances, storm_steps)
        cuts = _dry_and_wet(observed.exceedances[order], costs[order], options)
    elif algebra == "sparse":
        cuts = np.arange(0, days, min(_native.DAY_LANES, -(-days // (options.count or 1))))
    else:
        costs = day_costs(sites, observed.exceedances[order], np.diff(pattern.ravel()[order], prepend=-1) != 0)
        cuts = _cuts(observed, costs, options)
    return [part for part in np.split(order, cuts) if len(part)]


def rows_among(days: Indices, wanted: range) -> Indices:
    """Gives the rows of a tile with these days that are wanted."""
    return np.flatnonzero((days >= wanted.start) & (days < wanted.stop))
