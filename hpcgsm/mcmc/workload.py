"""How a fit's work divides: the tiles that each rank takes, the groups of ranks, and how many ranks pay.

The costs are rough nanoseconds of one cycle, and only their ratios matter. They depend on the data alone, and no draw
depends on what is chosen here. benchmarks/speed/scaling.py sets them beside the real code's times.
"""

import heapq
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.tiles import cut_tiles, day_costs, sequential_costs
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.model.model import Model

TILE, TILE_SITE = 700e3, 500  # of a tile, however few its days
MASTER, REPEATED_SITE = 2e6, 1500  # of the master's own step, and of what each rank does for each site
ROUND_TRIP, REPLY = 200e3, 20e3  # of one call of the ranks, and of each one's reply
WHOLE_LINK, NEAR_LINK = 50, 250  # of one regression's coefficient, from one whole matrix or from a small one
DENSE_UNIT, SPARSE_UNIT = 110, 600  # of a unit of `day_costs`
LEAST_EFFICIENCY = 0.7


class Group(NamedTuple):
    ranks: int
    chains: range


def _even_parts(total: int, parts: int) -> list[int]:
    return [total // parts + (part < total % parts) for part in range(parts)]


class Workload:
    def __init__(self, model: Model, observed: Observations, options: SamplerOptions) -> None:
        sites, counts, self._chains = model.field.sites, observed.exceedances, options.chains
        kernel = options.latent_kernel.for_data(observed, model.mixture.latents)
        storm_steps = kernel.storm_steps * kernel.storminess(counts)
        self.days_of_tiles = cut_tiles(observed, model.algebra, options.tiles, storm_steps)
        self._repeated, self._divisible, self._portions = REPEATED_SITE * sites * 1.0, 0.0, 1
        if model.algebra == "sequential":
            links, points = len(model.field.ordering.parents), 1 + len(model.field.parameters)
            is_whole = 2 * links == sites * (sites - 1)
            by_day = sequential_costs(sites, counts, storm_steps) * (0.75 + links / sites / 120)
            self._divisible = points * links * (WHOLE_LINK if is_whole else NEAR_LINK)
            self._portions = points if is_whole else sites
        else:
            by_day = day_costs(sites, counts, 0 * counts) * (DENSE_UNIT if model.algebra == "dense" else SPARSE_UNIT)
            self._repeated += 50 * sites**2 + 0.1 * sites**3 if model.algebra == "dense" else 30e3 * sites
        self._costs = [TILE + TILE_SITE * sites + by_day[days].sum() for days in self.days_of_tiles]
        self._is_dry = [not counts[days].any() for days in self.days_of_tiles]
        self.cycle_cost = cache(self._cycle_cost)

    @property
    def most_ranks(self) -> int:
        """Any further ones would have no days."""
        return self._chains * len(self._costs)

    def deal(self, ranks: int) -> list[list[int]]:
        """Gives each rank's tiles. The costliest that is left goes to the rank with the least, the dry ones last."""
        by_rank: list[list[int]] = [[] for _ in range(ranks)]
        loads = [(0.0, -rank) for rank in reversed(range(ranks))]  # the master has other work, so it is served last
        for tile in sorted(range(len(self._costs)), key=lambda own: (self._is_dry[own], -self._costs[own])):
            load, seat = loads[0]
            by_rank[-seat].append(tile)
            heapq.heapreplace(loads, (load + self._costs[tile], seat))
        return by_rank

    def _process_cost(self, ranks: int) -> float:
        return ROUND_TRIP + REPLY * ranks + self._divisible * -(-self._portions // ranks) / self._portions

    def divides_process(self, ranks: int) -> bool:
        """Tells whether it is worth a message for the ranks to divide the covariance among them."""
        return self._process_cost(ranks) < self._divisible

    def _cycle_cost(self, ranks: int) -> float:
        """This is of one chain on a group of that many ranks."""
        slowest = max(sum(self._costs[tile] for tile in own) for own in self.deal(ranks))
        messages = 2 * (ROUND_TRIP + REPLY * ranks) * (ranks > 1)
        return MASTER + messages + self._repeated + min(self._divisible, self._process_cost(ranks)) + slowest

    def _cost(self, groups: list[Group]) -> float:
        return max(len(own.chains) * self.cycle_cost(own.ranks) for own in groups)

    def _grouped(self, ranks: int, count: int) -> list[Group]:
        chains = np.array(_even_parts(self._chains, count))
        sizes = np.maximum((ranks - count) * chains // self._chains, 0) + 1
        while sizes.sum() < ranks:
            sizes[np.argmax(chains / sizes)] += 1
        ends = np.cumsum(chains)
        return [Group(int(size), range(end - own, end)) for size, own, end in zip(sizes, chains, ends, strict=True)]

    def groups(self, ranks: int) -> list[Group]:
        """Gives the fastest way to run the chains on that many ranks."""
        return min((self._grouped(ranks, count) for count in range(min(ranks, self._chains), 0, -1)), key=self._cost)

    def speed_up(self, ranks: int) -> float:
        return self._cost(self.groups(1)) / self._cost(self.groups(ranks))

    def ranks_worth_having(self, limit: int | None = None) -> int:
        """Gives the fastest number that leaves no more than three tenths of the ranks' time unused."""
        most = min(limit or self.most_ranks, self.most_ranks)
        counts = [*range(1, min(self._chains, most + 1)), *range(self._chains, most + 1, self._chains)]
        gains = {ranks: self.speed_up(ranks) for ranks in counts}
        return max((ranks for ranks in counts if gains[ranks] >= LEAST_EFFICIENCY * ranks), key=gains.__getitem__)
