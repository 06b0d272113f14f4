"""Whole-file writes: a reader sees the old file or the new one, whenever the writer dies."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from hpcgsm.errors import HpcgsmError


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yields a scratch path to write, then flushes it and renames it to `path`."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if durable:
            _flush(scratch)
        scratch.replace(path)
    except OSError as error:
        raise HpcgsmError(f"Cannot write {path}: {os.strerror(error.errno) if error.errno else error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
    if durable:
        with suppress(OSError):  # some network file systems cannot flush a directory
            _flush(path.parent)


def write_json(path: Path, content: Any, durable: bool = True) -> None:
    with replacing(path, durable) as scratch:
        scratch.write_text(json.dumps(content, indent=2) + "\n")


def open_hdf5(path: Path, mode: str = "r") -> h5py.File:
    """Without HDF5's locks, which fail on NFS and Lustre. No file is changed in place, so none are needed."""
    return h5py.File(path, mode, locking=False, libver=("v110", "v110"))


def put_arrays(group: h5py.Group, arrays: dict[str, Any]) -> None:
    """With checksums, so that a damaged file cannot be read as a good one."""
    for name, array in arrays.items():
        group.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))


def get_arrays(group: h5py.Group) -> dict[str, Any]:
    return {name: dataset[()] for name, dataset in group.items()}
