"""`draws/`: one file for the draws between two checkpoints, so that saving never rewrites the chain."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.errors import HpcgsmError
from hpcgsm.store.files import open_hdf5, put_arrays, replacing
from hpcgsm.store.manifest import FORMAT_VERSION

Draws = dict[str, Array]
"""Arrays of shape (chain, draw, ...) by name."""


def _path(directory: Path, first: int) -> Path:
    return directory / "draws" / f"{first:09d}.h5"


def join_draws(parts: list[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in (parts[0] if parts else ())}


def save_draws(directory: Path, first: int, draws: Draws) -> None:
    with replacing(_path(directory, first)) as scratch, open_hdf5(scratch, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, count=next(iter(draws.values())).shape[1])
        put_arrays(file.create_group("draws", track_order=True), draws)


def load_draws(directory: Path, names: Collection[str] | None = None, count: int | None = None) -> Draws:
    """The first `count` draws, or as many as there are. Empty when there are none."""
    parts, loaded = [], 0
    while _path(directory, loaded).exists() if count is None else loaded < count:
        path = _path(directory, loaded)
        try:
            with open_hdf5(path) as file:
                parts.append({name: data[()] for name, data in file["draws"].items() if names is None or name in names})
                loaded += int(file.attrs["count"])
        except (OSError, KeyError, RuntimeError) as error:
            raise HpcgsmError(f"{path} is missing or damaged: {error}") from error
    return join_draws(parts)


def discard_draws(directory: Path, first: int) -> None:
    """Remove draws that are ahead of the checkpoint. The resumed run makes them again."""
    for path in sorted((directory / "draws").glob("[0-9]" * 9 + ".h5"), reverse=True):
        if path >= _path(directory, first):
            path.unlink()
