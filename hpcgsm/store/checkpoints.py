"""`checkpoints/`: all that the next iteration depends on, by chain and by day, never by rank."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from hpcgsm.arrays import Array
from hpcgsm.store.hdf5 import get_arrays, put_arrays, reading, writing

FOLDER = "checkpoints"


@dataclass
class Tally:
    """How far a run has come. Iterations are of each chain, and CPU time is summed over ranks."""

    iterations_done: int = 0
    warmup_cpu_seconds: float = 0.0
    sampling_cpu_seconds: float = 0.0
    elapsed_seconds: float = 0.0
    saving_seconds: float = 0.0
    """The part of the elapsed time that checkpoints took."""
    nonfinite_proposals: int = 0
    nonfinite_day_proposals: int = 0


def list_checkpoints(directory: Path) -> list[Path]:
    """Newest first."""
    return sorted((directory / FOLDER).glob("[0-9]" * 9 + ".h5"), reverse=True)


def save_checkpoint(directory: Path, tally: Tally, chains: Iterable[dict[str, Array]], previous: Path | None) -> Path:
    """Then removes every other but `previous`."""
    path = directory / FOLDER / f"{tally.iterations_done:09d}.h5"
    with writing(path) as file:
        file.attrs.update(asdict(tally))
        for chain, arrays in enumerate(chains):
            put_arrays(file.create_group(f"chain{chain}"), arrays)
    for old in set(list_checkpoints(directory)) - {path, previous}:
        old.unlink(missing_ok=True)
    return path


def read_tally(path: Path) -> Tally:
    with reading(path) as file:
        return Tally(**{name: file.attrs[name].item() for name in asdict(Tally())})


def read_chain(path: Path, chain: int) -> dict[str, Array]:
    with reading(path) as file:
        return get_arrays(file[f"chain{chain}"])
