"""How long to warm up: the length asked for, or else until the chains have stopped drifting and agree."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.mcmc.diagnostics import diagnostics
from hpcgsm.mcmc.stages import WarmupSchedule

LENGTH, PATH = "warmup.length", "warmup.path"


class WarmupLength:
    """It depends on the chains' paths alone, so a resumed run keeps the draws that an unbroken one does."""

    def __init__(self, schedule: WarmupSchedule, chains: int, names: list[str]) -> None:
        """`names` are the scalars to watch."""
        self._schedule = schedule
        self._names = names
        self.length = schedule.limits[0]
        self._paths = np.zeros((chains, 0, len(names)))
        """They are (chains, iterations, scalars), and are kept only while the length can still change."""

    def _unsettled(self) -> list[str]:
        later, limit = np.moveaxis(self._paths[:, self._paths.shape[1] // 2 :], 2, 0), self._schedule.settled_rhat
        return [name for name, path in zip(self._names, later, strict=True) if not diagnostics(path)[2] < limit]

    def note(self, iteration: int, by_chain: Sequence[Values]) -> list[str]:
        """Takes one iteration of warm-up. Gives the scalars that have not settled, if it has to end without them."""
        schedule = self._schedule
        if schedule.length is not None or not by_chain[0]:
            return []
        self._paths = np.concatenate([self._paths, [[[own[name] for name in self._names]] for own in by_chain]], axis=1)
        if iteration < self.length:
            return []
        unsettled = self._unsettled()
        if unsettled and self.length < schedule.longest:
            self.length = min(math.ceil(schedule.growth * self.length), schedule.longest)
            return []
        self._paths = self._paths[:, :0]
        return unsettled

    def export(self, chain: int) -> dict[str, Array]:
        return {LENGTH: np.array(self.length), PATH: self._paths[chain]}

    def restore(self, by_chain: Sequence[Mapping[str, Array]]) -> None:
        self.length, self._paths = int(by_chain[0][LENGTH]), np.array([own[PATH] for own in by_chain])
