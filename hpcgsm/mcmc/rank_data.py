"""What the shards of all the chains on one rank share. No draw changes it."""

from typing import NamedTuple

import numpy as np

from hpcgsm.base.allocator import keep_freed_memory, return_freed_memory
from hpcgsm.base.arrays import Array, Values
from hpcgsm.likelihood.process import make_algebra, portion
from hpcgsm.likelihood.tiles import Tile
from hpcgsm.mcmc.adaptation.latent_maps import MapKind, initial_map
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.scores import ScorePlan
from hpcgsm.model.model import Model
from hpcgsm.model.prior import UnconstrainedPrior
from hpcgsm.parallel.node_memory import Address, NodeMemory

ITERATIONS_PER_TRIM = 8


class Seat(NamedTuple):
    """This is what one rank of a group has for itself."""

    rank: int
    ranks: int
    tiles: list[Tile]
    address: Address | None


class RankData:
    def __init__(
        self,
        seat: Seat,
        model: Model,
        has_field: bool,
        map_kind: MapKind,
        options: SamplerOptions,
        plan: ScorePlan | None,
    ) -> None:
        keep_freed_memory()
        self.model, self.options, self.prior = model, options, UnconstrainedPrior(model, options.has_walls)
        self.plan, self._seat, self._trimmed = plan, seat, 0
        self.tiles = {tile.index: tile for tile in seat.tiles}
        self.algebra = make_algebra(model, has_field, options.vecchia, options.lookahead)
        self.algebra.table.memory = NodeMemory.open(seat.address)
        self.layouts = {tile.index: self.algebra.layout(tile.observed) for tile in seat.tiles}
        self.initial_maps = {
            own.index: initial_map(map_kind, model, own.observed, options.latent_maps) for own in seat.tiles
        }

    def portion(self, values: Values) -> tuple[Array, ...] | None:
        """Gives this rank's share of what all need at these parameters, or None if they are too extreme."""
        try:
            return portion(self.algebra, values, self._seat.rank, self._seat.ranks)
        except (np.linalg.LinAlgError, ArithmeticError):
            return None

    def trim(self, iteration: int) -> None:
        """Now and then it gives freed memory back to the system."""
        if iteration >= self._trimmed + ITERATIONS_PER_TRIM:
            self._trimmed = iteration
            return_freed_memory()
