"""`run.json`: what was fitted, to what, and with which software."""

import json
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hpcgsm import __version__
from hpcgsm.errors import InputError
from hpcgsm.store.files import write_json

FORMAT_VERSION = 1
"""Of the whole run directory. Raise it whenever the same files would mean something else."""

NAME = "run.json"
RESULTS = ("checkpoints", "draws", "posterior.nc", "summary.csv")
LIBRARIES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "scikit-fem", "pyproj")


def read_manifest(directory: Path) -> dict[str, Any]:
    path = directory / NAME
    try:
        manifest = json.loads(path.read_text())
        written_as = manifest["format_version"]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{directory} is not a run directory: it has no {NAME}.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    if written_as != FORMAT_VERSION:
        raise InputError(f"{directory} has format {written_as}, which needs a newer hpcgsm than {__version__}.")
    return manifest


def write_manifest(directory: Path, config: dict[str, Any], identity: dict[str, Any]) -> None:
    versions = {"hpcgsm": __version__} | {name: version(name) for name in LIBRARIES}
    content = {"format_version": FORMAT_VERSION, "config": config, "identity": identity, "versions": versions}
    write_json(directory / NAME, content)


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
    if (directory / NAME).exists():
        found = next(_differences(read_manifest(directory)["identity"], identity, ""), None)
    else:
        found = next((f"it has {name} but no {NAME}" for name in RESULTS if (directory / name).exists()), None)
    if found:
        raise InputError(
            f"{directory} holds a different run: {found}. Nothing there was changed. "
            "Undo the change to resume it, or choose another run.directory."
        )
