"""`draws/`: one file for each stretch of draws, so that saving never rewrites the chain."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.store import names
from hpcgsm.store.formats import migrated
from hpcgsm.store.hdf5 import get_arrays, put_arrays, reading, version_of, writing
from hpcgsm.store.seals import DamagedError

BLOCK_NUMBERS = 2_000_000  # the most that are read at once, of a vector's draws

Draws = dict[str, Array]
"""Arrays of shape (chain, draw, ...) by name."""


def _path(directory: Path, first: int) -> Path:
    return directory / names.DRAWS / f"{first:09d}.h5"


def count_draws(draws: Draws) -> int:
    return next(iter(draws.values())).shape[1]


def join_draws(parts: list[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in (parts[0] if parts else ())}


def save_draws(directory: Path, first: int, draws: Draws) -> None:
    with writing(_path(directory, first)) as file:
        put_arrays(file.create_group("draws", track_order=True), draws)


def has_draws(directory: Path) -> bool:
    return _path(directory, 0).exists()


def read_stretches(directory: Path, count: int | None = None) -> Iterator[Draws]:
    """The first `count` draws, or as many as there are."""
    first = 0
    while count is None or first < count:
        try:
            with reading(_path(directory, first)) as file:
                stretch = migrated("draws", get_arrays(file["draws"]), version_of(file), _path(directory, first))
        except DamagedError as error:
            is_last = isinstance(error.__cause__, FileNotFoundError) and count is None
            if is_last and not _lies_in_a_gap(directory, first):
                return
            raise
        first += count_draws(stretch)
        yield stretch


def read_thinned(directory: Path, count: int, names: Collection[str], stride: int) -> Draws:
    """Of the first `count` draws, those whose number is a multiple of `stride`."""
    parts, first = [], 0
    for stretch in read_stretches(directory, count):
        parts.append({name: own[:, -first % stride :: stride].copy() for name, own in stretch.items() if name in names})
        first += count_draws(stretch)
    return join_draws(parts)


def _from(directory: Path, first: int) -> list[Path]:
    return [path for path in sorted((directory / names.DRAWS).glob(names.NUMBERED)) if path >= _path(directory, first)]


def _lies_in_a_gap(directory: Path, first: int) -> bool:
    """A live run may have written this stretch and the next just now."""
    return bool(_from(directory, first)) and not _path(directory, first).exists()


def read_entries(directory: Path, count: int, name: str, chains: int, entries: int) -> Iterator[Array]:
    """The draws (chain, draw) of each entry of a vector in turn, without holding them all."""
    width = max(1, BLOCK_NUMBERS // (chains * count))
    for start in range(0, entries, width):
        block, first = np.empty((chains, count, min(width, entries - start))), 0
        while first < count:
            with reading(_path(directory, first)) as file:
                lazy = migrated("draws", dict(file["draws"]), version_of(file), _path(directory, first))
                part = lazy[name][:, :, start : start + width]
            block[:, first : first + part.shape[1]] = part
            first += part.shape[1]
        yield from np.moveaxis(block, 2, 0)


def discard_draws(directory: Path, first: int) -> None:
    """Remove draws that are ahead of the checkpoint. The resumed run makes them again."""
    for path in reversed(_from(directory, first)):
        path.unlink()
