"""How long to warm up: the length asked for, or else until the chains have stopped drifting and agree."""

import math

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.config.schema import InferenceSection
from hpcgsm.mcmc.chain import Draw
from hpcgsm.mcmc.diagnostics import diagnostics

FIRST_LENGTH = 85
GROWTH = 1.5
LONGEST = 1000
SETTLED_RHAT = 1.2  # of every scalar, over the later half
STORED = LENGTH, PATH = "warmup.length", "warmup.path"


def first_length(inference: InferenceSection) -> int:
    return FIRST_LENGTH if inference.warmup is None else inference.warmup


def length_limits(inference: InferenceSection) -> tuple[int, int]:
    """The shortest and the longest warm-up that these settings allow."""
    return first_length(inference), LONGEST if inference.warmup is None else inference.warmup


class Warmup:
    """Its length depends on the chains' paths alone, so a resumed run keeps the draws that an unbroken one does."""

    def __init__(self, inference: InferenceSection, names: list[str]) -> None:
        """`names` are the scalars to watch."""
        self._is_open = inference.warmup is None
        self._names = names
        self.length = first_length(inference)
        self._paths = np.zeros((inference.chains, 0, len(names)))
        """(chains, iterations, scalars), kept only while the length can still change."""

    def _unsettled(self) -> list[str]:
        later = np.moveaxis(self._paths[:, self._paths.shape[1] // 2 :], 2, 0)
        return [name for name, path in zip(self._names, later, strict=True) if not diagnostics(path)[2] < SETTLED_RHAT]

    def note(self, iteration: int, draws: list[Draw]) -> list[str]:
        """Take one iteration of warm-up. Gives the scalars that have not settled, if it has to end without them."""
        if not (self._is_open and draws[0].parameters):
            return []
        rows = [[[draw.parameters[name] for name in self._names]] for draw in draws]
        self._paths = np.concatenate([self._paths, rows], axis=1)
        if iteration < self.length:
            return []
        unsettled = self._unsettled()
        if unsettled and self.length < LONGEST:
            self.length = min(math.ceil(GROWTH * self.length), LONGEST)
            return []
        self._paths = self._paths[:, :0]
        return unsettled

    def export(self, chain: int) -> dict[str, Array]:
        return {LENGTH: np.array(self.length), PATH: self._paths[chain]}

    def restore(self, parts: list[dict[str, Array]]) -> None:
        """From what `export` gave for each chain."""
        self.length, self._paths = int(parts[0][LENGTH]), np.array([part[PATH] for part in parts])
