"""Opens the text files that users give us."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from hpcgsm.base.errors import InputError

FALLBACK = "cp1252"
MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00")) | dict.fromkeys((0xA0, 0x202F), " ")


def tidy(text: str) -> str:
    """Strips surrounding space and invisible marks, and puts each accent in one form (Unicode's NFC)."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


class File(NamedTuple):
    """It may be a copy, such as one that was unpacked from a zip."""

    path: Path
    label: str
    """This is the name that the user knows it by."""

    def __str__(self) -> str:
        return self.label


@contextmanager
def open_bytes(file: Path | File) -> Iterator[Any]:
    """Opens a plain or a compressed file. Whatever goes wrong while reading is an `InputError`."""
    try:
        with (file.path if isinstance(file, File) else file).open("rb") as raw:
            opener = next((own for mark, own in _COMPRESSIONS.items() if re.match(mark, raw.peek(10))), None)
            yield opener(raw) if opener else raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {file}: {getattr(error, 'strerror', None) or error}.") from None


def _count_beyond_ascii(file: Any) -> tuple[int, int]:
    """Counts the characters that are sound UTF-8, and those that are not."""
    decoder, sound, broken = codecs.getincrementaldecoder("utf-8")("surrogateescape"), 0, 0
    for chunk in itertools.chain(iter(lambda: file.read(1 << 20), b""), [b""]):
        if not (text := decoder.decode(chunk, final=not chunk)).isascii():
            sound += len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
            broken += len(re.findall("[\udc80-\udcff]", text))
    return sound, broken


def _encoding(file: Any, path: Path | File, code_page: str | None) -> str:
    start = file.read(400)
    for marks, name in MARKS:
        if start.startswith(marks):
            return name
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return name
    if b"\0" in start.rstrip(b"\0"):
        raise InputError(f"{path} is not a text file.")
    file.seek(0)
    sound, broken = _count_beyond_ascii(file)
    if 0 < broken <= sound and not code_page:
        raise InputError(f"{path} is partly UTF-8 and partly not. Save it again as UTF-8, or set data.encoding.")
    return (code_page or FALLBACK) if broken else "utf-8"


@contextmanager
def open_text(path: Path | File, code_page: str | None = None) -> Iterator[TextIO]:
    """A file that is neither marked nor valid UTF-8 is read in the code page, or else in Windows-1252."""
    with open_bytes(path) as file:
        encoding = _encoding(file, path, code_page)
        file.seek(0)
        try:
            yield io.TextIOWrapper(file, encoding=encoding)
        except UnicodeError:
            raise InputError(f"{path} is not {encoding} text. Save it as UTF-8, or set data.encoding.") from None
