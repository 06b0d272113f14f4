"""Numbers from text. One decimal mark holds for a whole file, and is learned from the cells that show it."""

import math
import re
import struct
from collections.abc import Callable
from typing import TypeVar

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection

Result = TypeVar("Result")

MISSING = frozenset(
    {
        "",
        "na",
        "nan",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "<na>",
        "null",
        "none",
        "nil",
        "missing",
        "m",
        "nd",
        "nodata",
        "no data",
    }
    | {"-", "--", "---", "\u2013", "\u2014", ".", "?", "*", "**", "***", "\\n"}
)
TRACE = frozenset({"t", "tr", "trace"})
NIL, DASH = struct.unpack("<2d", struct.pack("<2Q", 0x7FF8_0000_0000_0001, 0x7FF8_0000_0000_0002))
"""Each is a NaN with bits of its own. Such a cell is missing, unless the whole record shows that it is a dry day."""
_MAYBE_DRY = {"nil": NIL, "none": NIL} | dict.fromkeys(("-", "--", "---", "\u2013", "\u2014", "."), DASH)
MOST_REMEMBERED = 100_000
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+|\d*)(\{mark}\d*)?(e[-+]?\d+)?", re.ASCII
    ).fullmatch
    for mark, other in _OTHER.items()
}


class NotANumber(ValueError):
    pass


class _OtherMark(Exception):
    pass


def _read(text: str, mark: str) -> float | None:
    try:
        return float(re.sub(rf"[{_OTHER[mark]} '\u2019]", "", text).replace(",", ".")) if _FORMS[mark](text) else None
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(_read(tidy(cell).lower().replace("\u2212", "-"), mark) is not None for mark in _OTHER)


class Numbers(dict[str, float]):
    """Maps a cell to its number, or NaN if it is missing. Values repeat, so it remembers them."""

    def __init__(self, settings: DataSection, mark: str, is_settled: bool) -> None:
        named = {code.lower(): math.nan for code in settings.missing or () if isinstance(code, str)}
        named |= {code.lower(): 0.0 for code in settings.dry or () if isinstance(code, str)}
        self._words = dict.fromkeys(MISSING, math.nan) | {"dry": 0.0} | _MAYBE_DRY | named
        self._has_own_words = bool(named)
        self._trace = settings.trace
        self._mark = mark
        self.is_settled = is_settled
        self.has_traces = False
        self.doubtful: str | None = None
        """A cell that each mark reads differently."""

    def _parse(self, cell: str) -> float:
        text = tidy(cell).lower().removeprefix("=").strip("\"'")
        if text in self._words:
            return self._words[text]
        if text in TRACE or re.fullmatch(r"< ?0[.,](0+[1-5]|[12])0*", text):
            self.has_traces = True
            return self._trace
        text = text.replace("\u2212", "-")
        if text.lstrip("+-") in ("inf", "infinity"):
            return float(text)
        own, other = _read(text, self._mark), _read(text, _OTHER[self._mark])
        if own is None:
            if other is not None and not self.is_settled:
                raise _OtherMark
            advice = (
                f"This file's decimal mark is {self._mark!r}."
                if other is not None
                else "If it means no value, add it to data.missing."
            )
            raise NotANumber(f"{tidy(cell)[:40]!r} is not a number. {advice}")
        self.is_settled |= other is None or own in (-99, -999)  # as in the code -999.000
        if other not in (None, own):
            self.doubtful = self.doubtful or text
        return own

    def __missing__(self, cell: str) -> float:
        if len(self) > MOST_REMEMBERED:
            self.clear()
        number = None
        if self.is_settled and _OTHER[self._mark] not in cell and "_" not in cell and not self._has_own_words:
            try:
                number = float(cell.replace(",", "."))
            except ValueError:
                number = None
        self[cell] = number = self._parse(cell) if number is None else number
        return number


def reading_numbers(
    source: object, settings: DataSection, read: Callable[[Numbers], tuple[Result, str]]
) -> tuple[Result, Numbers]:
    """`read` goes through a file, and also gives its delimiter. It starts again if the other mark turns up."""
    first = settings.decimal or "."
    try:
        result, delimiter = read(numbers := Numbers(settings, first, False))
    except _OtherMark:
        result, delimiter = read(numbers := Numbers(settings, _OTHER[first], True))
    if (
        not (numbers.is_settled or settings.decimal)
        and numbers.doubtful
        and ("," in numbers.doubtful or delimiter == ";")
    ):
        raise InputError(
            f"{source}: {numbers.doubtful!r} could have a decimal mark or a thousands mark. "
            'Set data.decimal to "." or ",".'
        )
    return result, numbers
