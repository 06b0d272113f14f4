"""One chain's days as its master sees them, whichever ranks hold them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hpcgsm.base.arrays import Array, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import has_field
from hpcgsm.likelihood.tiles import Tile, rows_among
from hpcgsm.mcmc.adaptation.latent_maps import choose_map, stretch_coefficients
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.rank_data import RankData, Seat
from hpcgsm.mcmc.scores import ScorePlan, Scores
from hpcgsm.mcmc.shard import Shard
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import LikelihoodSums
from hpcgsm.mcmc.tile_state import BY_EXCEEDANCE
from hpcgsm.mcmc.workload import Workload
from hpcgsm.model.fields.chart import Chart
from hpcgsm.model.model import Model
from hpcgsm.model.prior import PriorPoint, UnconstrainedPrior
from hpcgsm.parallel.node_memory import Address
from hpcgsm.parallel.team import Team

Reply = TypeVar("Reply")

SCORE_STEP = 3e-3  # in the position; single precision leaves too much noise for a shorter one


def keeps_evaluations(model: Model, observed: Observations, options: SamplerOptions) -> bool:
    """Tells whether a chain's evaluations outlast the other chains' turns, which saves time and changes no result."""
    if model.algebra != "dense":
        return model.algebra == "sequential"
    return options.chains * observed.values.size <= options.most_kept_values


class DistributedData:
    """It cuts the data into tiles and deals them out over a team. All the chains of that team share it."""

    def __init__(
        self,
        team: Team,
        model: Model,
        observed: Observations,
        options: SamplerOptions,
        plan: ScorePlan | None = None,
        addresses: Sequence[Address | None] = (),
    ) -> None:
        """`addresses` are those of each rank's `NodeMemory`."""
        options = replace(options, latent_kernel=options.latent_kernel.for_data(observed, model.mixture.latents))
        self.model, self.options, self.plan, self.days = model, options, plan, len(observed.values)
        self.rounding_frequency = options.rounding_kernel.frequency(observed)
        self.dry_spacing = options.latent_kernel.dry_spacing
        workload = Workload(model, observed, options)
        self.days_of_tiles, self.tiles_by_rank = workload.days_of_tiles, workload.deal(team.size)
        self.widths = [int(observed.exceedances[days].max()) for days in self.days_of_tiles]
        """These are the tiles' largest numbers of exceedances."""
        self.tile_order = np.argsort([index for own in self.tiles_by_rank for index in own])
        self.divides_process = workload.divides_process(team.size)
        self.map_kind = choose_map(model, observed, options.latent_maps)
        self.keeps_evaluations = keeps_evaluations(model, observed, options)
        self.chart = Chart(model.field, model.fixed) if model.algebra == "sequential" else None
        """It places the references of the look-aheads, which take too long to build for every iteration."""
        tiles = [Tile(index, days, observed.on_days(days)) for index, days in enumerate(self.days_of_tiles)]
        seats = [
            Seat(rank, team.size, [tiles[index] for index in own], addresses[rank] if addresses else None)
            for rank, own in enumerate(self.tiles_by_rank)
        ]
        common = model, has_field(model, observed), self.map_kind, options, plan
        self.workers = team.create_workers(RankData, [(seat, *common) for seat in seats])


class LatentSweep(NamedTuple):
    """This is the result of a move of every day's latents."""

    sums: LikelihoodSums
    acceptance_rate: float
    nonfinite_proposals: int


def _in_order(by_rank: Iterable[Mapping[int, Reply]]) -> list[Reply]:
    """Tiles are always taken in the order of their index, so that no sum depends on the ranks."""
    by_tile = {index: own for reply in by_rank for index, own in reply.items()}
    return [by_tile[index] for index in sorted(by_tile)]


class DistributedLikelihood:
    """Each method calls that of `Shard` on every rank, and gathers the replies. One with no reply costs no message."""

    def __init__(self, data: DistributedData, chain: int) -> None:
        self._data = data
        self._shards = data.workers.derive(Shard, chain)

    def _added(self, by_rank: Iterable[Array]) -> Array:
        """NumPy adds rows one by one, so this too takes the tiles in order."""
        return np.concatenate([own for own in by_rank if len(own)])[self._data.tile_order].sum(axis=0)

    def _total(self, by_rank: Iterable[Array]) -> LikelihoodSums:
        return LikelihoodSums.of_row(self._added(by_rank))

    def draw_latents(self) -> None:
        self._shards.post(Shard.draw_latents)

    def begin(self, iteration: int, stage: WarmupStage, reference: Values) -> None:
        self._shards.post(Shard.begin, iteration, stage, reference)

    def end(self, keeps_evaluations: bool) -> None:
        self._shards.post(Shard.end, keeps_evaluations)

    def sums(self) -> LikelihoodSums:
        return self._total(self._shards.call(Shard.sums))

    def propose(self, number: int, values: Values, step: Array | None) -> LikelihoodSums | None:
        """Gives None unless every sum is finite."""
        shares = self._data.workers.call(RankData.portion, values) if self._data.divides_process else []
        if None in shares:
            return None
        portions = tuple(np.concatenate(own) for own in zip(*filter(None, shares), strict=True))
        replies = self._shards.call(Shard.propose, number, values, step, portions)
        sound = [reply for reply in replies if reply is not None]
        return sums if len(sound) == len(replies) and (sums := self._total(sound)).is_finite else None

    def commit(self, number: int) -> None:
        self._shards.post(Shard.commit, number)

    def lift_latents(self) -> None:
        self._shards.post(Shard.lift_latents)

    def move_latents(self, stage: WarmupStage, forgets: bool = False, cycle: int = 0) -> LatentSweep:
        row = self._added(self._shards.call(Shard.move_latents, stage, forgets, cycle % self._data.dry_spacing > 0))
        days, acceptance_sum, nonfinite = row[-3:]
        return LatentSweep(LikelihoodSums.of_row(row[:-3]), float(acceptance_sum / max(days, 1)), int(nonfinite))

    def move_places(self, stage: WarmupStage) -> None:
        """It leaves the sums out of date, so a move of the latents must follow."""
        self._shards.post(Shard.move_places, stage)

    def scores(self, prior: UnconstrainedPrior, point: PriorPoint, plan: ScorePlan) -> Scores | None:
        """A parameter that has no gradient takes a finite difference. Gives None unless all are finite."""
        dimension, walking = len(point.position), np.flatnonzero(~self._data.model.has_gradient)
        nudged = [prior.at(point.position + SCORE_STEP * (np.arange(dimension) == own)) for own in walking]
        replies = self._shards.call(Shard.scores, [own.values for own in nudged if own])
        if None in nudged or None in replies:
            return None
        by_block, in_odds = np.zeros((plan.blocks, dimension + len(walking))), np.zeros(len(plan.odds))
        for reply in _in_order(filter(None, replies)):
            by_block[reply.blocks] += reply.by_block
            in_odds += reply.in_odds
        gradient = point.pullback(by_block[:, :dimension])
        gradient[:, walking] = by_block[:, dimension:] / SCORE_STEP
        return Scores(point.position, gradient, in_odds) if np.isfinite(gradient.sum() + in_odds.sum()) else None

    def learn_curvature(self, position: Array, weight: float) -> list[Singles]:
        return _in_order(self._shards.call(Shard.learn_curvature, position, weight))

    def learn_shears(self, position: Array, weight: float) -> LikelihoodSums:
        return self._total(self._shards.call(Shard.learn_shears, position, weight))

    def learn_days(self, position: Array, rate: float, cycle: int) -> LikelihoodSums:
        return self._total(self._shards.call(Shard.learn_days, position, rate, cycle % self._data.dry_spacing > 0))

    def stretch_moments(self, position: Array) -> Array:
        return np.sum(_in_order(self._shards.call(Shard.stretch_moments, position)), axis=0)

    def set_stretch(self, moments: Array) -> None:
        days, options = self._data.days, self._data.options.latent_maps
        self._shards.post(Shard.set_stretch, stretch_coefficients(moments, days, options))

    def export(self, days: range) -> dict[str, Array]:
        """Gives the tiles' states with one row for each of these days. What is by exceedance is padded with 0."""
        parts = _in_order(self._shards.call(Shard.export, days))
        for name in BY_EXCEEDANCE:
            widest = max(part[name].shape[1] for part in parts)
            for part in parts:
                part[name] = np.pad(part[name], [(0, 0), (0, widest - part[name].shape[1])])
        order = np.argsort(np.concatenate([own[rows_among(own, days)] for own in self._data.days_of_tiles]))
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def restore(self, arrays: Mapping[str, Array], days: range) -> None:
        """Takes what `export` gave. The ranges must come in order, and cover all the days."""

        def cut(tile: int) -> dict[str, Array]:
            own, width = self._data.days_of_tiles[tile], self._data.widths[tile]
            part = {name: array[own[rows_among(own, days)] - days.start] for name, array in arrays.items()}
            return part | {name: part[name][:, :width] for name in BY_EXCEEDANCE}

        by_rank = [(days, {tile: cut(tile) for tile in own}) for own in self._data.tiles_by_rank]
        self._shards.call_each(Shard.receive, by_rank)
        if days.stop == self._data.days:
            self._shards.call(Shard.restore)
