"""Finds a table's coordinates however they are headed and written, and gives them as plain signed numbers."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers

PAIRS = (("lon", "lat"), ("x", "y"))
_WORDS = {
    "lon": {"lon", "long", "lng", "longitude", "longitud", "lonw", "länge", "laenge", "geolaenge"},
    "lat": {"lat", "latitude", "latitud", "lats", "breite", "geobreite"},
    "x": {"x", "easting"},
    "y": {"y", "northing"},
}
_BACKWARD = {"lon": {"w", "west", "degw", "lonw", "oeste", "ouest"}, "lat": {"s", "south", "degs", "sur", "sud"}}
_FORWARD = {"lon": {"e", "east"}, "lat": {"n", "north"}}
_HEMISPHERES = {"lon": {"ew", "we", "hemisphere"}, "lat": {"ns", "sn", "hemisphere"}}
_DIRECTION, _DEGREES = {"dir", "direction", "hem", "hemi", "hemisphere"}, {"d", "deg", "degree", "degrees"}
_MINUTES, _SECONDS = {"m", "min", "minute", "minutes"}, {"s", "sec", "second", "seconds"}
_NOT_A_PLACE = {"rot", "rotated", "r", "min", "max", "acy", "accuracy", "datum", "cd", "error", "flag", "term"}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([nsew]?) *([-+]?) *{_PART}(?:[ °ºd:-]+{_PART}(?:[ '\u2019\u2032m:-]+{_PART})?)?"
    r"[ °º'\"\u2019\u201d\u2032\u2033]*([nsew]?)",
    re.ASCII,
)


def angle(cell: Any) -> float:
    """Reads decimal degrees, or degrees, minutes and seconds, with a sign or a compass letter. Otherwise it is NaN."""
    text = tidy(str(cell)).replace("\u2212", "-")
    try:
        return float(text) if "_" not in text else math.nan
    except ValueError:
        match = _ANGLE.fullmatch(re.sub(r"(m *[\d.,]+)s", r'\1"', text).lower())  # that s is not the south
    if not match or len(letters := match[1] + match[6]) > 1:
        return math.nan
    parts = [own.replace(",", ".") for own in match.group(3, 4, 5) if own]
    if letters and len(parts) == 1 and (packed := re.fullmatch(r"(\d{2,3})(\d\d)(\d\d)?", parts[0])):
        parts = list(filter(None, packed.groups()))
    if any(float(own) > 60 for own in parts[1:]) or any("." in own for own in parts[:-1]):
        return math.nan
    size = sum(float(own) / 60**place for place, own in enumerate(parts))
    return -size if match[2] == "-" or letters in ("s", "w") else size


class Axis(NamedTuple):
    role: str
    column: int
    minutes: int | None = None
    seconds: int | None = None
    hemisphere: int | None = None
    is_backward: bool = False
    """Whether the header says that the degrees are west or south."""

    @property
    def columns(self) -> list[int]:
        return [i for i in (self.column, self.minutes, self.seconds, self.hemisphere) if i is not None]

    def read(self, cells: Sequence[Any]) -> float:
        """It leaves out the header's own hemisphere, which needs the whole column."""
        degrees = angle(cells[self.column])
        parts = [(i, size) for i, size in ((self.minutes, 60), (self.seconds, 3600)) if i is not None]
        found = math.copysign(abs(degrees) + sum(angle(cells[i] or 0) / size for i, size in parts), degrees)
        is_backward = self.hemisphere is not None and tidy(str(cells[self.hemisphere])).lower() in _BACKWARD[self.role]
        return -abs(found) if is_backward else found


def _with_parts(role: str, column: int, words: dict[int, set[str]], header: Sequence[str]) -> Axis:
    """`words` are those of the columns that mention this coordinate."""
    if role not in _BACKWARD:
        return Axis(role, column)

    def other(among: set[str]) -> int | None:
        return next((i for i, own in words.items() if i != column and own & among), None)

    own = set(headers.words_of(header[column]))
    minutes = None if other({"max"}) is not None else other(_MINUTES)
    hemisphere = other(_DIRECTION | _HEMISPHERES[role])
    if hemisphere is None:
        hemisphere = next((i for i, name in enumerate(header) if headers.key(name) in _HEMISPHERES[role]), None)
    is_backward = bool(own & _BACKWARD[role]) and not own & (_FORWARD[role] | {"negative", "m", "mm"})
    return Axis(role, column, minutes, None if minutes is None else other(_SECONDS), hemisphere, is_backward)


def _axis(header: Sequence[str], role: str, named: int | None, is_loose: bool, source: object) -> Axis | None:
    words = {i: own for i, name in enumerate(header) if (own := set(headers.words_of(name))) & _WORDS[role]}
    if named is not None:
        return _with_parts(role, named, words if words.get(named, set()) & _DEGREES else {}, header)
    if (usual := headers.find(header, role)) is not None:
        found = [i for i, name in enumerate(header) if headers.key(name) == headers.key(header[usual])]
    else:
        found = [i for i, own in words.items() if is_loose and not own & (_NOT_A_PLACE | _DIRECTION)]
    for preferred in ({"dec", "decimal", "dd"}, _DEGREES):
        found = [i for i in found if words.get(i, set()) & preferred] or found
    if len(found) > 1:
        found = [i for i in found if header[i] == role] or found
    if len(found) > 1:
        choices = listing(repr(header[i]) for i in found)
        raise InputError(f"{source}: {role} could be any of {choices}. Name one in data.{role}_column.")
    if not found:
        return None
    is_in_parts = not words.get(found[0], set()) & {"dec", "decimal", "dd"}
    return _with_parts(role, found[0], words if is_in_parts else {}, header)


def axes_of(header: Sequence[str], settings: DataSection, source: object) -> tuple[Axis, Axis] | None:
    """Named columns come first, then usual spellings, and then headers such as gauge_lat."""
    named = {
        role: headers.called(header, name, f"data.{role}_column", source)
        for role in _WORDS
        if (name := getattr(settings, f"{role}_column"))
    }
    usual = [pair for pair in PAIRS if all(headers.find(header, role) is not None for role in pair)]
    usual.sort(key=lambda pair: headers.find(header, pair[0]) or 0)
    chosen = [pair for pair in PAIRS if any(named.get(role) is not None for role in pair)]
    words = {word for name in header for word in headers.words_of(name)}
    for pair in chosen or usual or PAIRS:
        if not (chosen or usual or all(_WORDS[role] & words for role in pair)):
            continue
        east, north = (_axis(header, role, named.get(role), bool(chosen) or not usual, source) for role in pair)
        if east and north and east.column != north.column:
            return east, north
    return None


def require_named_columns(header: Sequence[str], settings: DataSection, source: object) -> None:
    for role in _WORDS:
        if (name := getattr(settings, f"{role}_column")) and headers.called(header, name, "", source) is None:
            raise InputError(f"data.{role}_column: {source} has no column {name!r}. {suggestion(name, header)}")


def _signed(numbers: list[float], cells: list[Any], name: str, source: object, notes: list[str]) -> list[float]:
    """Turns degrees west or south about. A cell with a compass letter has been turned already."""
    is_bare = [not re.search(r"(?i)^[nsew]|[nsew]$", str(cell).strip()) for cell in cells]
    if not any(number > 0 for number, bare in zip(numbers, is_bare, strict=True) if bare):
        if any(is_bare):
            notes.append(f"{source}: {name} is negative already, so its hemisphere is taken to be in the sign.")
        return numbers
    return [-number if bare else number for number, bare in zip(numbers, is_bare, strict=True)]


def with_plain_coordinates(
    table: pd.DataFrame, settings: DataSection, source: object, notes: list[str]
) -> pd.DataFrame:
    """Adds the columns lon and lat, or x and y, unless the table's own will do. A cell that is no number stays."""
    header = list(map(str, table.columns))
    if not (axes := axes_of(header, settings, source)):
        return table
    rows = table.to_numpy(object).tolist()
    is_named = any(getattr(settings, f"{axis.role}_column") for axis in axes)
    plain = {}
    for axis in axes:
        cells, numbers = [row[axis.column] for row in rows], [axis.read(row) for row in rows]
        letters = {str(row[axis.hemisphere]).lower() for row in rows} if axis.hemisphere is not None else set()
        if axis.is_backward and not letters & _BACKWARD[axis.role]:
            numbers = _signed(numbers, cells, header[axis.column], source, notes)
        is_usual = [i for i, name in enumerate(header) if headers.has_role(name, axis.role)] == [axis.column]
        is_plain = np.allclose(
            pd.to_numeric(pd.Series(list(map(str, cells))), errors="coerce").astype(float),
            numbers,
            1e-14,
            0,
            equal_nan=True,
        )
        if is_named or not (is_usual and is_plain):
            pairs = zip(numbers, cells, strict=True)
            plain[axis.role] = [cell if math.isnan(number) else repr(number) for number, cell in pairs]
    if not plain:
        return table
    kept = [i for i, name in enumerate(header) if name not in plain]
    place = 0 if is_named else sum(i < min(axis.column for axis in axes) for i in kept)
    parts = table.iloc[:, kept[:place]], pd.DataFrame(plain, dtype=object), table.iloc[:, kept[place:]]
    return pd.concat([own.reset_index(drop=True) for own in parts], axis=1).set_axis(table.index)
