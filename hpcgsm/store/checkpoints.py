"""`checkpoints/`: all that the next iteration depends on, by chain and by day, never by rank."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from hpcgsm.arrays import Array
from hpcgsm.errors import HpcgsmError
from hpcgsm.store.files import get_arrays, open_hdf5, put_arrays, replacing
from hpcgsm.store.manifest import FORMAT_VERSION


@dataclass
class Tally:
    """How far a run has come. Iterations are of each chain, and CPU time is summed over ranks."""

    iterations_done: int = 0
    warmup_cpu_seconds: float = 0.0
    sampling_cpu_seconds: float = 0.0


def _paths(directory: Path) -> list[Path]:
    """Oldest first."""
    return sorted((directory / "checkpoints").glob("[0-9]" * 9 + ".h5"))


def save_checkpoint(directory: Path, tally: Tally, chains: Iterable[dict[str, Array]]) -> None:
    """Keeps this checkpoint and the one before."""
    path = directory / "checkpoints" / f"{tally.iterations_done:09d}.h5"
    with replacing(path) as scratch, open_hdf5(scratch, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, **asdict(tally))
        for chain, arrays in enumerate(chains):
            put_arrays(file.create_group(f"chain{chain}"), arrays)
    for old in [other for other in _paths(directory) if other < path][:-1]:
        old.unlink()


def _read(path: Path, chain: int) -> tuple[Tally, dict[str, Array]]:
    with open_hdf5(path) as file:
        return Tally(**{name: file.attrs[name].item() for name in asdict(Tally())}), get_arrays(file[f"chain{chain}"])


def load_checkpoint(
    directory: Path, chains: int, restore: Callable[[int, dict[str, Array]], None], warn: Callable[[str], None]
) -> Tally | None:
    """Hand each chain of the newest sound checkpoint to `restore`. None when there is no checkpoint."""
    paths = _paths(directory)
    for path in reversed(paths):
        for chain in range(chains):
            try:
                tally, arrays = _read(path, chain)
            except (OSError, KeyError, RuntimeError) as error:
                warn(f"{path} is damaged and is passed over: {error}")
                break
            restore(chain, arrays)
        else:
            return tally
    if paths:
        raise HpcgsmError(f"Every checkpoint in {paths[0].parent} is damaged. Remove that folder to start again.")
    return None
