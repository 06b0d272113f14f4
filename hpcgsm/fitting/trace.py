"""The draws of a live fit. Only the scalars' stay in memory, for the diagnostics."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.chain import Draw
from hpcgsm.mcmc.diagnostics import components, summarize
from hpcgsm.parallel.spread import Spread, in_turn
from hpcgsm.store.draws import Draws, count_draws, discard_draws, join_draws, read_entries, read_stretches, save_draws
from hpcgsm.store.names import STATISTIC, STATISTICS, to_stored
from hpcgsm.store.results import label_draws, write_posterior

MOST_PENDING_DRAWS = 1000
MOST_PENDING_NUMBERS = 1_000_000


class Trace:
    def __init__(self, directory: Path, saved: int) -> None:
        """Reads the first `saved` draws, and so raises `DamagedError` unless they are all sound."""
        self._directory = directory
        self._saved = 0
        self._scalars: Draws = {}
        self._first: Draws = {}
        self._pending: list[Draws] = []
        for stretch in read_stretches(directory, saved):
            self._note(stretch)

    def __len__(self) -> int:
        return self._saved + len(self._pending)

    def _with_scalars_of(self, parts: list[Draws]) -> Draws:
        named = [{k: v for k, v in part.items() if v.ndim == 2 and not k.startswith(STATISTIC)} for part in parts]
        return join_draws([self._scalars] * bool(self._saved) + named)

    def _note(self, stretch: Draws) -> None:
        self._scalars = self._with_scalars_of([stretch])
        self._first = self._first or {name: array[:, :1].copy() for name, array in stretch.items()}
        self._saved += count_draws(stretch)

    def append(self, by_chain: Sequence[Draw]) -> None:
        named = [draw.parameters | to_stored(STATISTICS, draw.statistics._asdict()) for draw in by_chain]
        self._pending.append({name: np.array([[own[name]] for own in named]) for name in named[0]})

    def scalars(self) -> Draws:
        return self._with_scalars_of(self._pending)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._pending)

    @property
    def is_full(self) -> bool:
        numbers = sum(array.size for draws in self._pending[:1] for array in draws.values()) * len(self._pending)
        return len(self._pending) >= MOST_PENDING_DRAWS or numbers >= MOST_PENDING_NUMBERS

    def discard_stale(self) -> None:
        discard_draws(self._directory, self._saved)

    def save(self) -> None:
        if self._pending:
            stretch = join_draws(self._pending)
            save_draws(self._directory, self._saved, stretch)
            self._note(stretch)
            self._pending = []

    def _outline(self, setup: xr.Dataset) -> dict[str, xr.Dataset]:
        shapes = {name: (len(array), self._saved, *array.shape[2:]) for name, array in self._first.items()}
        return label_draws({name: np.broadcast_to(self._first[name], shape) for name, shape in shapes.items()}, setup)

    def _entries(self, variable: xr.DataArray) -> Iterator[Array]:
        name, (chains, draws, *entries) = str(variable.name), variable.shape
        return read_entries(self._directory, draws, name, chains, *entries) if entries else iter([self._scalars[name]])

    def summary(self, setup: xr.Dataset, spread: Spread = in_turn) -> pd.DataFrame:
        """Of the saved draws."""
        return summarize(components(self._outline(setup)["posterior"], self._entries), spread)

    def write_posterior(self, setup: xr.Dataset) -> None:
        write_posterior(self._directory, self._outline(setup), setup, read_stretches(self._directory, self._saved))
