"""The draws of a live fit: those on disk, and those made since."""

from pathlib import Path

import numpy as np

from hpcgsm.mcmc.sampler import Draw
from hpcgsm.store.draws import Draws, discard_draws, join_draws, load_draws, save_draws
from hpcgsm.store.results import STATISTIC


class Trace:
    def __init__(self, directory: Path, scalar_names: list[str], saved: int) -> None:
        self._directory = directory
        self._scalar_names = scalar_names
        self._saved = saved
        self._saved_scalars = [load_draws(directory, scalar_names, saved)] if saved else []
        self._pending: list[Draws] = []

    def __len__(self) -> int:
        return self._saved + len(self._pending)

    def append(self, by_chain: list[Draw]) -> None:
        named = [draw.parameters | {STATISTIC + k: v for k, v in draw.statistics.items()} for draw in by_chain]
        self._pending.append({name: np.array([[own[name]] for own in named]) for name in named[0]})

    def _pending_scalars(self) -> list[Draws]:
        return [{name: draws[name] for name in self._scalar_names} for draws in self._pending]

    def scalars(self) -> Draws:
        return join_draws(self._saved_scalars + self._pending_scalars())

    def everything(self) -> Draws:
        return join_draws(([load_draws(self._directory, count=self._saved)] if self._saved else []) + self._pending)

    def discard_stale(self) -> None:
        discard_draws(self._directory, self._saved)

    def save(self) -> None:
        if self._pending:
            save_draws(self._directory, self._saved, join_draws(self._pending))
            self._saved_scalars.append(join_draws(self._pending_scalars()))
            self._saved, self._pending = len(self), []
