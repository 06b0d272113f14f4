"""`status.json`, which a live run keeps fresh."""

import json
from pathlib import Path
from typing import Any

from hpcgsm.store.files import write_json
from hpcgsm.store.lock import is_held
from hpcgsm.store.names import STATUS
from hpcgsm.store.seals import damaged, read_bytes

STATES = ("running", "stopped", "finished", "failed")


def write_status(directory: Path, status: dict[str, Any]) -> None:
    write_json(directory / STATUS, status, durable=status["state"] != "running")


def read_status(directory: Path) -> dict[str, Any]:
    """A run that was killed outright had no time to say so, and is reported as stopped."""
    # A fit may take the lock or leave it between two looks.
    held = is_held(directory)
    try:
        status = json.loads(read_bytes(directory / STATUS))
        if status["state"] not in STATES:
            raise ValueError("it names no known state")
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(directory / STATUS, error) from None
    if status["state"] == "running" and not (held or is_held(directory)):
        status.update(state="stopped", seconds_left=None, message="The process ended without warning.")
    return status
