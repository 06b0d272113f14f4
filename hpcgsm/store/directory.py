"""The run directory as a whole: whether it holds a given fit, and making way for another."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcgsm.errors import InputError
from hpcgsm.store import checkpoints, dataset, draws, estimates, manifest, status
from hpcgsm.store.files import cannot_write, remove_scratch_files

RESULTS = (checkpoints.FOLDER, draws.FOLDER, "posterior.nc", "summary.csv", estimates.NAME, estimates.PROFILE)
ANSWERS = (
    "report.html",
    "figures",
    "predictions.csv",
    "simulated.nc",
    *(f"return_levels{own}.csv" for own in ("", "_regions", "_shares")),
)


def _differences(stored: Any, wanted: Any, key: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in {**wanted, **stored}:
            yield from _differences(stored.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif stored != wanted:
        if key.startswith("digest."):
            yield f"the {key.removeprefix('digest.')} have changed"
        else:
            was, now = ("not set" if value is None else json.dumps(value)[:80] for value in (stored, wanted))
            yield f"{key} was {was} and is now {now}"


def require_same_run(directory: Path, identity: dict[str, Any]) -> None:
    """Refuse a directory that holds anything but this very fit."""
    if (directory / manifest.NAME).exists():
        found = next(_differences(manifest.read_manifest(directory)["identity"], identity, ""), None)
    else:
        found = next((f"it has {name} but no {manifest.NAME}" for name in RESULTS if (directory / name).exists()), None)
    if found:
        raise InputError(
            f"{directory} holds a different run: {found}. Nothing there was changed. Undo the change to resume it, "
            "choose another run.directory, or give --restart to set it aside and start over."
        )


def set_aside(directory: Path) -> Path | None:
    """Move the run, and no other file, into a new folder that opens as a run directory. None if there is no run.

    The manifest goes last, so a move that was cut short is finished by the next.
    """
    names = [
        name
        for name in (*RESULTS, "setup.nc", dataset.NAME, *ANSWERS, status.NAME, manifest.NAME)
        if (directory / name).exists()
    ]
    if not names:
        return None
    places = (directory / f"earlier-{number}" for number in itertools.count(1))
    place = next(own for own in places if not any((own / name).exists() for name in (*names, manifest.NAME)))
    try:
        place.mkdir(exist_ok=True)
        for name in names:
            (directory / name).rename(place / name)
    except OSError as error:
        raise cannot_write(place, error) from error
    return place


def tidy(directory: Path) -> None:
    for folder in (directory, directory / checkpoints.FOLDER, directory / draws.FOLDER):
        remove_scratch_files(folder)
