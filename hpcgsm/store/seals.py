"""Checksums for the files that have none of their own. Each file carries its own, so one write changes both.

A NetCDF file ends in a line with the SHA-256 of all before it, which HDF5 ignores. It is checked before any library
parses the file. A JSON file has the key `checksum`.
"""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

from hpcgsm.base.errors import HpcgsmError

MARK = b"\nhpcgsm sha256 "
LENGTH = len(MARK) + 64
KEY = "checksum"
REWRITE = "Restore it, or run the same fit again, which rewrites it."


class DamagedError(HpcgsmError):
    """A stored file is missing, or does not hold what was written."""


def damaged(path: Path, reason: object) -> DamagedError:
    return DamagedError(f"{path} is damaged: {str(reason).rstrip('.')}. {REWRITE}")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise DamagedError(f"{path} is missing. {REWRITE}") from None


def seal_of(content: bytes | memoryview) -> bytes:
    return MARK + hashlib.sha256(content).hexdigest().encode()


def has_seal(path: Path) -> bool:
    """Whether or not it is broken."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - LENGTH))
        return file.read(len(MARK)) == MARK


def read_sealed(path: Path, needs_seal: bool) -> io.BytesIO:
    content = read_bytes(path)
    seal = content[-LENGTH:]
    if (needs_seal or seal.startswith(MARK)) and seal != seal_of(memoryview(content)[:-LENGTH]):
        raise damaged(path, "it does not match its checksum")
    return io.BytesIO(content)


def checksum_of(content: Any) -> str:
    """Of anything that JSON can hold, whatever its spacing and the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
