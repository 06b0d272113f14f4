"""All the days, as rank 0 sees them, whichever ranks hold them."""

from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import has_field
from hpcgsm.likelihood.tiles import Tile, cut_tiles, deal_tiles
from hpcgsm.mcmc.kernels.latent_ghmc import BY_EXCEEDANCE
from hpcgsm.mcmc.latent_maps import stretch as stretching
from hpcgsm.mcmc.latent_maps.shear import is_centred
from hpcgsm.mcmc.shard import Block
from hpcgsm.mcmc.stages import Settings, Tuning
from hpcgsm.model.model import Model
from hpcgsm.parallel.team import Team

MOST_KEPT_VALUES = 4e6  # of days by sites, over all the chains


def keeps_evaluations(model: Model, observed: Observations, chains: int) -> bool:
    """Whether a chain's likelihood outlasts the other chains' turns, which saves time and changes no result."""
    return not model.is_sparse and chains * observed.values.size <= MOST_KEPT_VALUES


class Totals(NamedTuple):
    """Sums over the days."""

    log_likelihood: float
    """With the prior of any latents that follow the parameters."""
    scores: Array
    """In the parameters' values."""
    latent_scores: Array
    """In their position, through the latents that follow it."""
    log_jacobian: float
    """Of the move that a proposal made to those latents."""

    @classmethod
    def of(cls, by_tile: list[Array]) -> "Totals":
        total = np.sum(by_tile, axis=0)
        scores, latent_scores = total[:-2].reshape(2, -1)
        return cls(total[-1], scores, latent_scores, total[-2])


class Days:
    """Has `Block`'s methods. Tiles are added in the order of their index, so sums do not depend on the ranks."""

    def __init__(self, team: Team, model: Model, observed: Observations, settings: Settings) -> None:
        self._team = team
        self._count = len(observed.values)
        self._tiles = cut_tiles(observed, model.is_sparse, settings.tiles)
        self.tile_count = len(self._tiles)
        self._hands = deal_tiles(self._tiles, team.size)
        self.nonfinite_proposals = self.nonfinite_day_proposals = 0
        """Since `begin`."""
        self._has_field = has_field(model, observed)
        self.centred = is_centred(model, observed)
        self.stretched = model.mixture.latents > 0 and not self.centred
        self.keeps_evaluations = keeps_evaluations(model, observed, settings.chains)
        modes = self._has_field, self.centred, self.keeps_evaluations
        team.hire(Block, [(model, hand, settings, *modes) for hand in self._hands])

    def _by_tile(self, method: str, *arguments: Any) -> list[Any]:
        results = {index: part for reply in self._team.call(method, *arguments) for index, part in reply.items()}
        return [results[tile.index] for tile in self._tiles]

    def draw_latents(self, chain: int) -> None:
        self._team.post("draw_latents", chain)

    def begin(self, chain: int, iteration: int, tuning: Tuning, reference: Values) -> None:
        self.nonfinite_proposals = self.nonfinite_day_proposals = 0
        self._team.post("begin", chain, iteration, tuning, reference)

    def _noise_width(self, tile: Tile) -> int:
        return int(tile.observed.exceedances.max()) * self._has_field

    def propose(self, values: Values, step: Array | None) -> Totals | None:
        """None, and counted, if any of the totals is not finite."""
        totals = Totals.of(self._by_tile("propose", values, step))
        if np.isfinite(np.hstack(totals)).all():
            return totals
        self.nonfinite_proposals += 1
        return None

    def accept(self) -> None:
        self._team.post("accept")

    def forget(self) -> None:
        self._team.post("forget")

    def move(self) -> tuple[Totals, float]:
        """The new totals, and the days' mean chance of acceptance."""
        by_tile = self._by_tile("move")
        self.nonfinite_day_proposals += int(sum(own[-1] for own in by_tile))
        return Totals.of([own[:-2] for own in by_tile]), sum(own[-2] for own in by_tile) / self._count

    def probe(self, position: Array, weight: float) -> list[Singles]:
        return self._by_tile("probe", position, weight)

    def learn_responses(self, position: Array, weight: float) -> Totals:
        return Totals.of(self._by_tile("learn_responses", position, weight))

    def stretch_moments(self, position: Array) -> Array:
        return np.sum(self._by_tile("stretch_moments", position), axis=0)

    def set_stretch(self, moments: Array) -> None:
        self._team.post("set_stretch", stretching.coefficients(moments, self._count))

    def totals(self) -> Totals:
        return Totals.of(self._by_tile("totals"))

    def export(self, chain: int) -> dict[str, Array]:
        """A chain's state with one row a day, in the data's order. What is by exceedance is padded with zeros."""
        parts = self._by_tile("export", chain)
        widest = max(map(self._noise_width, self._tiles))
        for part in parts:
            part |= {name: np.pad(part[name], [(0, 0), (0, widest - part[name].shape[1])]) for name in BY_EXCEEDANCE}
        order = np.argsort(np.concatenate([tile.days for tile in self._tiles]))
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def restore(self, chain: int, arrays: dict[str, Array]) -> None:
        def cut(tile: Tile) -> dict[str, Array]:
            part = {name: array[tile.days] for name, array in arrays.items()}
            return part | {name: part[name][:, : self._noise_width(tile)].copy() for name in BY_EXCEEDANCE}

        self._team.call_each("restore", [(chain, {tile.index: cut(tile) for tile in hand}) for hand in self._hands])
