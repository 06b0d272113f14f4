"""Keeps a second fit out of a run directory, without the file system's own locks, which need not reach across nodes.

The holder owns the file `.lock.N` of highest N, and touches it as a heartbeat. To take the lock is to create the
next N, which only one process can do. A holder that was wrongly taken for dead finds its file gone, and stops.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from hpcgsm.base.errors import HpcgsmError, InputError
from hpcgsm.store.files import cannot_write

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 20.0  # for which a holder on another node is watched, before it is taken for dead
CLOCK_SECONDS = 100.0  # by which a reader's clock may differ from the file server's


def _machine() -> str:
    """The same only for processes that can see each other."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _birth(pid: int) -> float | None:
    """Counted from the boot, so that setting the clock does not change it. None for a process that has ended."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    return None


def _describe_self(directory: Path) -> dict[str, Any]:
    return {
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": os.getpid(),
        "birth": _birth(os.getpid()),
        "directory": directory.stat().st_ino,
        "job": os.environ.get("SLURM_JOB_ID"),
    }


def _claims(directory: Path) -> list[Path]:
    """The holder's comes last."""
    return sorted(directory.glob(".lock." + "[0-9]" * 9))


def _look(path: Path) -> tuple[dict[str, Any], float] | None:
    """The holder, if it has said who it is, and its last beat. Opening the file makes NFS ask its server."""
    try:
        with path.open() as file:
            beat, text = os.fstat(file.fileno()).st_mtime, file.read()
    except FileNotFoundError:
        return None
    try:
        return json.loads(text), beat
    except ValueError:
        return {}, beat


def _lives_here(holder: dict[str, Any], directory: Path) -> bool | None:
    """None where only its heartbeat can tell. The copy of a directory has no holder."""
    if holder.get("machine") != _machine():
        return None
    try:
        birth = _birth(holder["pid"])
    except psutil.AccessDenied:
        return None
    return birth is not None and abs(birth - holder["birth"]) < 2 and holder["directory"] == directory.stat().st_ino


def _live_holder(path: Path) -> dict[str, Any] | None:
    if (first := _look(path)) is None:
        return None
    if (lives := _lives_here(first[0], path.parent)) is not None:
        return first[0] if lives else None
    end = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < end:
        time.sleep(BEAT_SECONDS / 2)
        if (seen := _look(path)) != first:
            return seen and seen[0]
    return None


def is_held(directory: Path) -> bool:
    """A reader's guess, which does not wait."""
    for path in _claims(directory)[-1:]:
        if seen := _look(path):
            lives = _lives_here(seen[0], directory)
            return time.time() - seen[1] < SILENCE_SECONDS + CLOCK_SECONDS if lives is None else lives
    return False


class Lock:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def _refusal(self, holder: dict[str, Any]) -> InputError:
        who = f": process {holder['pid']} on {holder['host']}" if holder else ""
        job = f", in job {holder['job']}" if holder.get("job") else ""
        return InputError(f"Another fit is running in {self._directory}{who}{job}.")

    def _claim(self) -> None:
        earlier = _claims(self._directory)
        if earlier and (holder := _live_holder(earlier[-1])) is not None:
            raise self._refusal(holder)
        self._path = self._directory / f".lock.{int(earlier[-1].suffix[1:]) + 1 if earlier else 1:09d}"
        self._holder = _describe_self(self._directory)
        try:
            file = self._path.open("x")
        except FileExistsError:
            raise self._refusal({}) from None
        try:
            with file:
                json.dump(self._holder, file)
            if _claims(self._directory)[-1:] != [self._path]:
                raise self._refusal({})
        except BaseException:
            self._path.unlink(missing_ok=True)
            raise
        for path in earlier:
            path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        try:
            self._directory.mkdir(parents=True, exist_ok=True)
            self._claim()
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"run.directory cannot be {self._directory}: a file is in the way.") from None
        except OSError as error:
            raise cannot_write(self._directory, error) from error
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError, HpcgsmError):
            self.confirm()
            self._path.unlink()

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def confirm(self) -> None:
        """Call this before each write."""
        seen = _look(self._path)
        if not (seen and seen[0] == self._holder and _claims(self._directory)[-1:] == [self._path]):
            raise HpcgsmError(f"{self._directory} was moved, or another fit has taken it over. This one stops.")
