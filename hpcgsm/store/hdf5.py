"""HDF5 files in which a checksum covers every value, and which need none of HDF5's locks."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcgsm.base.errors import InputError
from hpcgsm.store.files import replacing
from hpcgsm.store.formats import FORMAT_VERSION
from hpcgsm.store.seals import DamagedError

LAYOUT = ("v110", "v110")  # this one has checksums on all its metadata
CHUNK_BYTES = 2**19
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, OverflowError)  # that h5py raises for a damaged file


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one, and may crash in trying."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        self.seek(len(rest), os.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def replacing_hdf5(path: Path) -> Iterator[io.FileIO]:
    """Yields a file object for an HDF5 library to write."""
    with replacing(path) as scratch, _Sink(scratch, "w+") as sink:
        try:
            yield sink
        finally:
            if sink.error:
                raise sink.error


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    with replacing_hdf5(path) as sink, h5py.File(sink, "w", libver=LAYOUT) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        yield file


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Through a file object, so that no setting of HDF5 can bring back its locks, which fail on NFS and Lustre."""
    try:
        with path.open("rb") as source, h5py.File(source, "r") as file:
            yield file
    except FileNotFoundError as error:
        raise DamagedError(f"{path} is missing.") from error
    except (PermissionError, InputError):
        raise
    except HDF5_ERRORS as error:
        raise DamagedError(f"{path} is damaged: {error}.") from error


def version_of(file: h5py.File) -> int:
    return int(file.attrs["format_version"])


def put_arrays(group: h5py.Group, arrays: dict[str, Any]) -> None:
    """HDF5 has no checksum for a dataset of one number, so those are attributes."""
    for name, array in arrays.items():
        if array.ndim:
            group.create_dataset(name, data=array, fletcher32=bool(array.size))
        else:
            group.attrs[name] = array


def append_rows(group: h5py.Group, arrays: dict[str, Any]) -> None:
    """Adds each array to the end of the dataset with its name, which it begins if there is none."""
    for name, array in arrays.items():
        if name not in group:
            rows = max(1, min(len(array), CHUNK_BYTES // max(array[:1].nbytes, 1)))
            chunks, limits = (rows, *(max(own, 1) for own in array.shape[1:])), [own or None for own in array.shape[1:]]
            shape = (0, *array.shape[1:])
            group.create_dataset(name, shape, array.dtype, chunks=chunks, maxshape=(None, *limits), fletcher32=True)
        (dataset := group[name]).resize(len(dataset) + len(array), axis=0)
        if array.size:
            dataset[-len(array) :] = array


def get_arrays(group: h5py.Group, parts: Mapping[str, Any] = {}) -> dict[str, Any]:
    """By name, since `items` would pass over a damaged dataset in silence. Of those in `parts`, it reads that part."""
    arrays = {name: group[name][parts.get(name, ())] for name in group}
    return arrays | {name: np.asarray(group.attrs[name]) for name in group.attrs}
