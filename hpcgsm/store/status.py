"""`status.json`, which a live run keeps fresh, and the lock that keeps a second run out."""

import errno
import fcntl
import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from hpcgsm.errors import HpcgsmError, InputError
from hpcgsm.store.files import write_json

SILENCE_SECONDS = 600  # after which a run on another host is taken for dead, plus a few of its iterations


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """The operating system drops the lock when its holder dies. A file system without locks goes unguarded."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / ".lock").open("a")
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"run.directory cannot be {directory}: a file is in the way.") from None
    except OSError as error:
        raise HpcgsmError(f"Cannot write in the run directory {directory}: {error.strerror}.") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(f"Another fit is running in {directory}.") from None
        yield


def write_status(directory: Path, status: dict[str, Any]) -> None:
    writer = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
    write_json(directory / "status.json", {**status, "writer": writer}, durable=status["state"] != "running")


def _is_alive(writer: dict[str, Any], seconds_per_iteration: float) -> bool:
    if writer["host"] != socket.gethostname():
        return time.time() - writer["time"] < SILENCE_SECONDS + 3 * seconds_per_iteration
    try:
        process = psutil.Process(writer["pid"])
        # A process younger than the file has only inherited the number.
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < writer["time"] + 2
    except psutil.Error:
        return False


def read_status(directory: Path) -> dict[str, Any]:
    """A run that was killed outright had no time to say so, and is reported as stopped."""
    path = directory / "status.json"
    try:
        status = json.loads(path.read_text())
    except (OSError, ValueError) as error:
        raise HpcgsmError(f"Cannot read {path}: {error}. Running fit again rewrites it.") from None
    writer = status.pop("writer")
    if status["state"] == "running" and not _is_alive(writer, status["seconds_per_iteration"] or 0):
        status.update(state="stopped", seconds_left=None, message="The process ended without warning.")
    return status
