"""`checkpoints/`: all that the next iteration depends on, by chain and by day, never by rank."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from hpcgsm.base.arrays import Array
from hpcgsm.store.formats import migrated
from hpcgsm.store.hdf5 import get_arrays, put_arrays, reading, version_of, writing
from hpcgsm.store.names import CHECKPOINTS, NUMBERED, TALLY, from_stored, to_stored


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
    return sorted((directory / CHECKPOINTS).glob(NUMBERED), reverse=True)


def save_checkpoint(directory: Path, tally: Tally, chains: Iterable[dict[str, Array]], previous: Path | None) -> Path:
    """The chains' arrays have their stored names. Then removes every other but `previous`."""
    path = directory / CHECKPOINTS / f"{tally.iterations_done:09d}.h5"
    with writing(path) as file:
        file.attrs.update(to_stored(TALLY, asdict(tally)))
        for chain, arrays in enumerate(chains):
            put_arrays(file.create_group(f"chain{chain}"), arrays)
    for old in set(list_checkpoints(directory)) - {path, previous}:
        old.unlink(missing_ok=True)
    return path


def read_tally(path: Path) -> Tally:
    with reading(path) as file:
        return Tally(**{name: value.item() for name, value in from_stored(TALLY, file.attrs).items()})


def read_chain(path: Path, chain: int) -> dict[str, Array]:
    with reading(path) as file:
        return migrated("chain", get_arrays(file[f"chain{chain}"]), version_of(file), path)
