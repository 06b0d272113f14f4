"""`checkpoints/`: all that the next iteration depends on, by chain and by day, never by rank."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import h5py

from hpcgsm.base.arrays import Array
from hpcgsm.store.formats import migrated
from hpcgsm.store.hdf5 import append_rows, get_arrays, put_arrays, reading, version_of, writing
from hpcgsm.store.names import BY_DAY, CHECKPOINTS, NUMBERED, TALLY, from_stored, to_stored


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


def _put_pieces(group: h5py.Group, pieces: Iterable[dict[str, Array]]) -> None:
    for number, arrays in enumerate(pieces):
        by_day = {name: own for name, own in arrays.items() if name.startswith(BY_DAY)}
        if number == 0:
            put_arrays(group, {name: own for name, own in arrays.items() if name not in by_day})
        append_rows(group, by_day)


def save_checkpoint(
    directory: Path, tally: Tally, chains: Iterable[Iterable[dict[str, Array]]], previous: Path | None
) -> Path:
    """Then removes every other but `previous`.

    A chain comes in pieces, whose arrays have their stored names. Each piece has the next days' rows of those by day.
    """
    path = directory / CHECKPOINTS / f"{tally.iterations_done:09d}.h5"
    with writing(path) as file:
        file.attrs.update(to_stored(TALLY, asdict(tally)))
        for chain, pieces in enumerate(chains):
            _put_pieces(file.create_group(f"chain{chain}"), pieces)
    for old in set(list_checkpoints(directory)) - {path, previous}:
        old.unlink(missing_ok=True)
    return path


def read_tally(path: Path) -> Tally:
    with reading(path) as file:
        return Tally(**{name: value.item() for name, value in from_stored(TALLY, file.attrs).items()})


def read_chain(path: Path, chain: int, days: range | None = None) -> dict[str, Array]:
    """With `days`, the arrays by day have only those days' rows."""
    with reading(path) as file:
        group, rows = file[f"chain{chain}"], slice(days.start, days.stop) if days else ()
        arrays = get_arrays(group, {name: rows for name in group if name.startswith(BY_DAY)})
        return migrated("chain", arrays, version_of(file), path)
