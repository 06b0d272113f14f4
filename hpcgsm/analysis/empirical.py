"""What the data say of their own tails, with no model.

The values are (days, sites). Percentile intervals come from a bootstrap of long blocks of days (Carlstein 1986).
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from hpcgsm.base.arrays import Array, Indices, evenly_chosen

MOST_SITES = 300  # an even choice of this many stands for them all
BLOCKS, REPLICATES = 40, 200
DISTANCE_GROUPS, PAIRS_PER_GROUP = 10, 6
DIRECTIONS = ("E-W", "NE-SW", "N-S", "NW-SE")
LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
FEWEST_EXCEEDANCES = 10  # at a site, for a level to be used
LAGS = 10


def some_sites(count: int) -> Indices:
    return evenly_chosen(count, MOST_SITES)


def usable_levels(days: int, lowest: float = 0.0) -> list[float]:
    return [own for own in LEVELS if own >= lowest and (1 - own) * days >= FEWEST_EXCEEDANCES - 1e-6] or [
        max(lowest, 0.5)
    ]


def _resamples(blocks: int) -> Array:
    """Gives how often each block counts, as (1 + replicates, blocks). The first row is the data themselves."""
    counts = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), REPLICATES)
    return np.vstack([np.ones(blocks), counts])


def _with_interval(name: str, replicates: Array) -> dict[str, Array]:
    lower, upper = np.nanquantile(np.nan_to_num(replicates[1:], nan=0), [0.025, 0.975], axis=0)
    return {name: replicates[0], f"{name}_lower": lower, f"{name}_upper": upper}


class DistanceGroups:
    """It sorts all the pairs of sites into groups of like distance."""

    def __init__(self, coordinates: Array) -> None:
        self.first, self.second = np.triu_indices(len(coordinates), 1)
        self.distance, lags = pdist(coordinates), coordinates[self.second] - coordinates[self.first]
        self.direction = np.round(np.arctan2(lags[:, 1], lags[:, 0]) / np.pi * len(DIRECTIONS)) % len(DIRECTIONS)
        count = np.clip(len(lags) // PAIRS_PER_GROUP, 1, DISTANCE_GROUPS)
        # The near groups are the small ones, since dependence falls fastest there.
        edges = np.quantile(self.distance, np.linspace(0, 1, count + 1)[1:-1] ** 1.6)
        self.group = np.unique(np.searchsorted(edges, self.distance), return_inverse=True)[1]

    def members(self, direction: int | None = None) -> Array:
        """Gives the indicator matrix (pairs, groups), without the empty groups."""
        chosen = (self.group[:, None] == np.arange(self.group.max() + 1)) & (
            True if direction is None else (self.direction == direction)[:, None]
        )
        return chosen[:, chosen.any(axis=0)].astype(float)

    def counts(self, values: Array, thresholds: Array) -> Array:
        """Counts the days on which both exceed, one exceeds (on average), and both have a value, as (3, pairs)."""
        above, present = (values > thresholds).astype(np.float32), (~np.isnan(values)).astype(np.float32)
        one = above.T @ present
        return np.array([above.T @ above, (one + one.T) / 2, present.T @ present], float)[:, self.first, self.second]


def chibar(both: Array, one: Array, days: Array) -> Array:
    return 2 * np.log(one / days) / np.log(both / days) - 1


def tail_dependence(values: Array, pairs: DistanceGroups, levels: list[float]) -> pd.DataFrame:
    """Estimates chi(u) and chi-bar(u) (Coles, Heffernan and Tawn 1999) by distance, overall and in each direction."""
    blocks, tables = np.array_split(values, min(BLOCKS, len(values))), []
    for level in levels:
        thresholds = np.nanquantile(values, level, axis=0)
        counts = np.array([pairs.counts(block, thresholds) for block in blocks])
        for name, direction in (("all", None), *zip(DIRECTIONS, range(len(DIRECTIONS)), strict=True)):
            if not (members := pairs.members(direction)).size:
                continue
            both, one, days = np.einsum("rb,bcg->crg", _resamples(len(blocks)), counts @ members)
            sizes = members.sum(axis=0)
            columns = {"level": level, "direction": name, "distance": pairs.distance @ members / sizes, "pairs": sizes}
            tables.append(
                pd.DataFrame(
                    columns | _with_interval("chi", both / one) | _with_interval("chibar", chibar(both, one, days))
                )
            )
    return pd.concat(tables, ignore_index=True).astype({"pairs": int})


def threshold_stability(values: Array, levels: list[float]) -> pd.DataFrame:
    """Gives the table of a threshold stability plot (Coles 2001): the generalised Pareto shape at each level.

    The shape is estimated by L-moments (Hosking 1990), from the excesses of all the sites, each in units of its mean.
    """
    blocks, rows = min(BLOCKS, len(values)), []
    for level in levels:
        thresholds = np.nanquantile(values, level, axis=0)
        days, sites = np.nonzero(values > thresholds)
        excess = values[days, sites] - thresholds[sites]
        scaled = excess * np.bincount(sites)[sites] / np.bincount(sites, excess)[sites]
        order, shapes = np.argsort(scaled), []
        for counts in _resamples(blocks):
            weights = counts[days[order] * blocks // len(values)]
            weights = weights / weights.sum()
            second = weights * (2 * np.cumsum(weights) - weights - 1) @ scaled[order]
            shapes.append(2 - weights @ scaled[order] / second)
        row = {"level": level, "threshold": np.median(thresholds), "mean_excess": excess.sum() / max(len(excess), 1)}
        rows.append(row | _with_interval("shape", np.array(shapes)))
    return pd.DataFrame(rows)


def clustering(values: Array, level: float) -> pd.DataFrame:
    """Gives the probability that a site exceeds at each lag after an exceedance, beside that on any day."""
    above, present = values > np.nanquantile(values, level, axis=0), ~np.isnan(values)
    blocks, rows = min(BLOCKS, len(values)), []
    for lag in range(1, min(LAGS, len(values) - 1) + 1):
        block = np.arange(len(values) - lag) * blocks // len(values)
        both, one = (np.bincount(block, (above[:-lag] & own[lag:]).sum(axis=1), blocks) for own in (above, present))
        chance = _with_interval("chance", _resamples(blocks) @ both / (_resamples(blocks) @ one))
        rows.append({"lag": lag, **chance, "if_independent": above.sum() / present.sum()})
    return pd.DataFrame(rows)
