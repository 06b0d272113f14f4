"""Opens the text files that users give us."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from hpcgsm.errors import InputError


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Plain or gzipped, in UTF-8 or marked UTF-16. Whatever goes wrong while reading is an `InputError`."""
    try:
        with path.open("rb") as raw:
            unpacked = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            start = unpacked.peek(4)
            if start.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF", b"PK\x03\x04")):
                raise InputError(f"{path} is a NetCDF file or a workbook, which hpcgsm does not read. Save it as CSV.")
            marked = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            if not marked and b"\0" in start[:100]:
                raise UnicodeError
            yield io.TextIOWrapper(unpacked, encoding="utf-16" if marked else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
