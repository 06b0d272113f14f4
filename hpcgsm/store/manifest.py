"""`run.json`: what was fitted, to what, and with which software."""

import json
from pathlib import Path
from typing import Any

from hpcgsm import __version__
from hpcgsm.errors import InputError
from hpcgsm.store.files import write_json

FORMAT_VERSION = 1
"""Of the whole run directory. Raise it whenever the same files would mean something else."""

NAME = "run.json"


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


def write_manifest(directory: Path, config: dict[str, Any], identity: dict[str, Any], versions: dict[str, str]) -> None:
    """A run that is resumed with other software keeps a record of all that made its draws."""
    before = read_manifest(directory) if (directory / NAME).exists() else None
    earlier = [own for own in [*before["earlier_versions"], before["versions"]] if own != versions] if before else []
    content = {"config": config, "identity": identity, "versions": versions, "earlier_versions": earlier}
    write_json(directory / NAME, {"format_version": FORMAT_VERSION, **content})
