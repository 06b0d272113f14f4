"""Whole-file writes: a reader sees the old file or the new one, whenever the writer dies."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcgsm.base.errors import HpcgsmError


def cannot_write(path: Path, error: OSError) -> HpcgsmError:
    return HpcgsmError(f"Cannot write {path}: {os.strerror(error.errno) if error.errno else error}.")


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yields a scratch path to write, then flushes it and renames it to `path`."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if durable:
            _flush(scratch)
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
    if durable:
        with suppress(OSError):  # some network file systems cannot flush a directory
            _flush(path.parent)


def remove_scratch_files(folder: Path, pattern: str) -> None:
    """Those that a writer of files with such names left, when it was killed."""
    for path in folder.glob(f".{pattern}.*.partial"):
        if path.name.split(".")[-2].isdecimal():
            path.unlink(missing_ok=True)


def write_json(path: Path, content: Any, durable: bool = True) -> None:
    with replacing(path, durable) as scratch:
        scratch.write_text(json.dumps(content, indent=2) + "\n")
