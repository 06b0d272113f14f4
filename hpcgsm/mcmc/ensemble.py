"""All the chains of a fit, as rank 0 sees them. Groups of ranks run them side by side."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import explaining_failed_algebra
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.chain import Draw, create_chains, starts
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.scores import ScorePlan
from hpcgsm.mcmc.workload import Workload
from hpcgsm.model.model import Model
from hpcgsm.parallel.groups import Groups
from hpcgsm.parallel.node_memory import Address, node_addresses
from hpcgsm.parallel.team import Team

PIECE_VALUES = 2**20  # of the data, whose latents travel together to or from a checkpoint


class _Master:
    """It has one group's chains, which take turns on the group's ranks."""

    def __init__(
        self,
        team: Team,
        model: Model,
        observed: Observations,
        options: SamplerOptions,
        plan: ScorePlan | None,
        numbers: range,
        addresses: Sequence[Address | None],
    ) -> None:
        chains = create_chains(team, model, observed, options, plan, numbers, addresses)
        self._chains = dict(zip(numbers, chains, strict=True))

    def start(self, by_chain: Sequence[tuple[Values, np.random.Generator]]) -> None:
        with explaining_failed_algebra():
            for number, chain in self._chains.items():
                chain.start(*by_chain[number])

    def advance(self, iterations: range, warmup: int) -> list[list[Draw]]:
        with explaining_failed_algebra():
            return [[chain.advance(own, warmup) for own in iterations] for chain in self._chains.values()]

    def export(self, number: int, days: range) -> dict[str, Array]:
        return self._chains[number].export(days)

    def restore(self, number: int, arrays: Mapping[str, Array], days: range) -> None:
        self._chains[number].restore(arrays, days)


class Ensemble:
    """No rank ever holds more of a chain's latents than its own tiles' and one piece."""

    def __init__(
        self, team: Team, model: Model, observed: Observations, options: SamplerOptions, plan: ScorePlan | None
    ) -> None:
        self._given, self.chains = (model, observed, options), options.chains
        workload, (days, sites) = Workload(model, observed, options), observed.values.shape
        self.groups = workload.groups(team.size)
        self.ranks_with_days = sum(min(own.ranks, len(workload.days_of_tiles)) for own in self.groups)
        length = max(PIECE_VALUES // sites, 1)
        self.pieces = [range(first, min(first + length, days)) for first in range(0, days, length)]
        """A chain is exported and restored by these ranges of days."""
        self._group_of = [index for index, own in enumerate(self.groups) for _ in own.chains]
        sizes = [own.ranks for own in self.groups]
        with node_addresses(team) as addresses:
            by_group = [
                (*self._given, plan, own.chains, addresses[end - own.ranks : end])
                for own, end in zip(self.groups, np.cumsum(sizes), strict=True)
            ]
            self._masters = Groups(team, sizes, _Master, by_group)

    def start(self) -> None:
        """Puts each chain at its own starting values."""
        self._masters.call(_Master.start, starts(*self._given))

    def advance(self, iterations: range, warmup: int) -> list[tuple[Draw, ...]]:
        """Gives each iteration's draws, by chain. No group hears from another until all have taken them."""
        by_group = self._masters.call(_Master.advance, iterations, warmup)
        return list(zip(*(draws for of_group in by_group for draws in of_group), strict=True))

    def export(self, number: int) -> Iterator[dict[str, Array]]:
        for days in self.pieces:
            yield self._masters.call_one(self._group_of[number], _Master.export, number, days)

    def restore(self, number: int, arrays: Mapping[str, Array], days: range) -> None:
        self._masters.call_one(self._group_of[number], _Master.restore, number, arrays, days)

    def dissolve(self) -> None:
        """Frees the chains' memory on every rank."""
        self._masters.dissolve()
