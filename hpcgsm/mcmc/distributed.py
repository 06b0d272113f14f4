"""One chain's days as its leader sees them, whichever ranks hold them."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from hpcgsm.base.arrays import Array, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import has_field
from hpcgsm.likelihood.tiles import Tile, cut_tiles, tiles_by_rank
from hpcgsm.mcmc.adaptation.latent_maps import choose_map, stretch_coefficients
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.scores import ScorePlan, Scores
from hpcgsm.mcmc.shard import RankData, Shard
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import LikelihoodSums
from hpcgsm.mcmc.tile_state import BY_EXCEEDANCE
from hpcgsm.model.fields.chart import Chart
from hpcgsm.model.model import Model
from hpcgsm.model.prior import PriorPoint, UnconstrainedPrior
from hpcgsm.parallel.team import Team

Reply = TypeVar("Reply")

SCORE_STEP = 3e-3  # in the position; single precision leaves too much noise for a shorter one


def keeps_evaluations(model: Model, observed: Observations, options: SamplerOptions) -> bool:
    """Tells whether a chain's evaluations outlast the other chains' turns, which saves time and changes no result."""
    if model.algebra != "dense":
        return model.algebra == "sequential"
    return options.chains * observed.values.size <= options.most_kept_values


class DistributedData:
    """It holds the data, cut into tiles and dealt out over a team. All the chains of that team share it."""

    def __init__(
        self, team: Team, model: Model, observed: Observations, options: SamplerOptions, plan: ScorePlan | None = None
    ) -> None:
        self.model, self.observed, self.options, self.plan = model, observed, options, plan
        self.rounding_frequency = options.rounding_kernel.frequency(observed)
        self.dry_spacing = options.latent_kernel.dry_spacing(observed)
        self.tiles = cut_tiles(observed, model.algebra, options.tiles)
        self.tiles_by_rank = tiles_by_rank(self.tiles, team.size)
        self.has_field = has_field(model, observed)
        self.map_kind = choose_map(model, observed, options.latent_maps)
        self.keeps_evaluations = keeps_evaluations(model, observed, options)
        self.chart = Chart(model.field, model.fixed) if model.algebra == "sequential" else None
        """It places the references of the look-aheads, which take too long to build for every iteration."""
        by_rank = [(model, own, self.has_field, self.map_kind, options, plan) for own in self.tiles_by_rank]
        self.workers = team.create_workers(RankData, by_rank)


class LatentSweep(NamedTuple):
    """This is the result of a move of every day's latents."""

    sums: LikelihoodSums
    acceptance_rate: float
    nonfinite_proposals: int


def _in_order(by_rank: Iterable[Mapping[int, Reply]]) -> list[Reply]:
    """Tiles are always taken in the order of their index, so that no sum depends on the ranks."""
    by_tile = {index: own for reply in by_rank for index, own in reply.items()}
    return [by_tile[index] for index in sorted(by_tile)]


def _total(by_rank: Iterable[Mapping[int, LikelihoodSums]]) -> LikelihoodSums:
    return reduce(LikelihoodSums.plus, _in_order(by_rank))


class DistributedLikelihood:
    """Each method calls that of `Shard` on every rank, and gathers the replies. One with no reply costs no message."""

    def __init__(self, data: DistributedData, chain: int) -> None:
        self._data = data
        self._shards = data.workers.derive(Shard, chain)

    def draw_latents(self) -> None:
        self._shards.post(Shard.draw_latents)

    def begin(self, iteration: int, stage: WarmupStage, reference: Values) -> None:
        self._shards.post(Shard.begin, iteration, stage, reference)

    def end(self, keeps_evaluations: bool) -> None:
        self._shards.post(Shard.end, keeps_evaluations)

    def sums(self) -> LikelihoodSums:
        return _total(self._shards.call(Shard.sums))

    def propose(self, number: int, values: Values, step: Array | None) -> LikelihoodSums | None:
        """Gives None unless every sum is finite."""
        replies = self._shards.call(Shard.propose, number, values, step)
        sound = [reply for reply in replies if reply is not None]
        return sums if len(sound) == len(replies) and (sums := _total(sound)).is_finite else None

    def commit(self, number: int) -> None:
        self._shards.post(Shard.commit, number)

    def lift_latents(self) -> None:
        self._shards.post(Shard.lift_latents)

    def move_latents(self, stage: WarmupStage, forgets: bool = False, cycle: int = 0) -> LatentSweep:
        moves = _in_order(self._shards.call(Shard.move_latents, stage, forgets, cycle % self._data.dry_spacing > 0))
        # NumPy's sum of a list is pairwise and Python's is compensated, in ways that differ by version.
        acceptance_sum = reduce(float.__add__, (own.acceptance_sum for own in moves))
        sums = reduce(LikelihoodSums.plus, (own.sums for own in moves))
        nonfinite = sum(own.nonfinite_proposals for own in moves)
        return LatentSweep(sums, acceptance_sum / max(sum(own.days for own in moves), 1), nonfinite)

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
        return _total(self._shards.call(Shard.learn_shears, position, weight))

    def learn_days(self, position: Array, rate: float, cycle: int) -> LikelihoodSums:
        return _total(self._shards.call(Shard.learn_days, position, rate, cycle % self._data.dry_spacing > 0))

    def stretch_moments(self, position: Array) -> Array:
        return np.sum(_in_order(self._shards.call(Shard.stretch_moments, position)), axis=0)

    def set_stretch(self, moments: Array) -> None:
        days, options = len(self._data.observed.values), self._data.options.latent_maps
        self._shards.post(Shard.set_stretch, stretch_coefficients(moments, days, options))

    def export(self) -> dict[str, Array]:
        """Gives the tiles' states with one row a day, in the data's order. What is by exceedance is padded with 0."""
        tiles, parts = self._data.tiles, _in_order(self._shards.call(Shard.export))
        for name in BY_EXCEEDANCE:
            widest = max(part[name].shape[1] for part in parts)
            for part in parts:
                part[name] = np.pad(part[name], [(0, 0), (0, widest - part[name].shape[1])])
        order = np.argsort(np.concatenate([tile.days for tile in tiles]))
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        def cut(tile: Tile) -> dict[str, Array]:
            part = {name: array[tile.days] for name, array in arrays.items()}
            return part | {name: part[name][:, : tile.observed.excess.shape[1]].copy() for name in BY_EXCEEDANCE}

        self._shards.call_each(
            Shard.restore, [{tile.index: cut(tile) for tile in own} for own in self._data.tiles_by_rank]
        )
