"""`status.json`, which a live run keeps fresh."""

import json
from pathlib import Path
from typing import Any

from hpcgsm.errors import HpcgsmError
from hpcgsm.store.files import write_json
from hpcgsm.store.lock import is_held

NAME = "status.json"


def write_status(directory: Path, status: dict[str, Any]) -> None:
    write_json(directory / NAME, status, durable=status["state"] != "running")


def read_status(directory: Path) -> dict[str, Any]:
    """A run that was killed outright had no time to say so, and is reported as stopped."""
    # A fit may take the lock or leave it between two looks.
    held = is_held(directory)
    try:
        status = json.loads((directory / NAME).read_text())
    except (OSError, ValueError) as error:
        raise HpcgsmError(f"Cannot read {directory / NAME}: {error}. Running fit again rewrites it.") from None
    if status["state"] == "running" and not (held or is_held(directory)):
        status.update(state="stopped", seconds_left=None, message="The process ended without warning.")
    return status
