"""The files inside a zip, a tar or a folder, and plain copies of compressed files."""

import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File, open_bytes

_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/)")
_DOCUMENTS = re.compile(
    r"(^|/)(read ?me|licen[cs]e|metadat|(sources|elements)\.txt$)[^/]*$|_note\.txt$|"
    r"\.(pdf|png|jpe?g|md|html?|json|toml|xml|docx?)$",
    re.IGNORECASE,
)
ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")


class Members(NamedTuple):
    names: list[str]
    files: Iterator[File]
    """Each lasts until the next is asked for."""


def _is_data(name: str) -> bool:
    return not (_HIDDEN.search(name) or _DOCUMENTS.search(name))


def start_of(file: File) -> bytes:
    with open_bytes(file) as opened:
        return opened.read(512)


def names_in_zip(file: File) -> list[str]:
    """There are none if it is no zip, or is damaged."""
    try:
        with zipfile.ZipFile(file.path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []


def is_container(file: File) -> bool:
    if file.path.is_dir():
        return True
    start = start_of(file)
    names = names_in_zip(file) if start.startswith(b"PK") else []
    return start[257:262] == b"ustar" or (bool(names) and not {"[Content_Types].xml", "mimetype"} & {*names})


@contextmanager
def _copy_of(stream: Any, label: str) -> Iterator[File]:
    """The copy has a name of our own, whatever the container calls it."""
    with TemporaryDirectory(prefix="hpcgsm-") as folder:
        with (path := Path(folder) / "unpacked").open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield File(path, label)


@contextmanager
def uncompressed(file: File) -> Iterator[File]:
    """Is for libraries that move about in a file."""
    with open_bytes(file) as opened:
        if hasattr(opened, "raw"):
            yield file
        else:
            with _copy_of(opened, file.label) as copy:
                yield copy


def _copies(file: File, names: list[str], open_member: Any) -> Iterator[File]:
    for name in names:
        try:
            with open_member(name) as stream, _copy_of(stream, f"{file}/{name}") as copy:
                yield copy
        except (zipfile.BadZipFile, tarfile.TarError, RuntimeError, UnicodeError) as error:
            raise InputError(f"Cannot unpack {name} from {file}: {error}.") from None


@contextmanager
def members_of(file: File) -> Iterator[Members]:
    """Leaves out hidden files, and documents such as a README. It leaves out a folder's folders, which can be runs."""
    if file.path.is_dir():
        names = sorted(own.name for own in file.path.glob("*") if own.is_file() and _is_data(own.name))
        yield Members(names, (File(file.path / name, f"{file}/{name}") for name in names))
        return
    with open_bytes(file) as opened:
        if names := names_in_zip(file):
            with zipfile.ZipFile(file.path) as archive:
                names = sorted(name for name in names if _is_data(name) and not name.endswith("/"))
                yield Members(names, _copies(file, names, archive.open))
            return
        try:
            with tarfile.open(fileobj=opened, mode="r:") as tape:
                found = {own.name: own for own in tape if own.isfile() and _is_data(own.name)}
                yield Members(list(found), _copies(file, list(found), lambda name: tape.extractfile(found[name])))
        except tarfile.TarError as error:
            raise InputError(f"Cannot unpack {file}: {error}.") from None
