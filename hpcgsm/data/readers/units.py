"""Units, as weather and river records spell them.

UDUNITS would read C as coulombs, and knows neither that a kilogram of water is a litre nor "0.1 degrees Celsius".
"""

import math
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from hpcgsm.data.dates import DAY

_LENGTH, _TIME, _VOLUME, _PRESSURE = {"m": 1}, {"s": 1}, {"m": 3}, {"Pa": 1}
_SPEED, _FLOW = {"m": 1, "s": -1}, {"m": 3, "s": -1}
_SPELLINGS = {
    "mm millimeter millimetre": (1e-3, _LENGTH),
    "cm centimeter centimetre": (1e-2, _LENGTH),
    "m meter metre": (1, _LENGTH),
    "km kilometer kilometre": (1e3, _LENGTH),
    "in inch inches": (0.0254, _LENGTH),
    "ft foot feet": (0.3048, _LENGTH),
    "mi mile": (1609.344, _LENGTH),
    "s sec second": (1, _TIME),
    "h hr hour": (3600, _TIME),
    "d day": (DAY, _TIME),
    "kg l liter litre": (1e-3, _VOLUME),
    "kt kts kn knot": (1852 / 3600, _SPEED),
    "mph": (0.44704, _SPEED),
    "kph kmh": (1 / 3.6, _SPEED),
    "mps": (1, _SPEED),
    "cfs": (0.3048**3, _FLOW),
    "cumec": (1, _FLOW),
    "pa": (1, _PRESSURE),
    "hpa mb mbar": (100, _PRESSURE),
    "kpa": (1000, _PRESSURE),
}
_NAMES = {name: meaning for names, meaning in _SPELLINGS.items() for name in names.split()}
_DEGREES = {"c": (1, 273.15), "k": (1, 0), "f": (5 / 9, 459.67 * 5 / 9)}
_TEMPERATURE = re.compile(r"(?:°|o|deg(?:rees?)?)?[ _.]*(c|k|f|celsius|centigrade|kelvins?|fahrenheit)")
_TENTHS = re.compile(r"(0[.,]0*1|1/10|tenths?(?: of(?: an?)?)?) *")


class Unit(NamedTuple):
    powers: frozenset[tuple[str, int]]
    """These are of metres, seconds and so on. A word that we do not know stands for itself."""
    factor: float
    offset: float = 0.0

    @property
    def is_known(self) -> bool:
        return bool(self.powers) and all(name in ("m", "s", "K", "Pa") for name, _ in self.powers)

    @property
    def is_rate_of_rain(self) -> bool:
        return self.powers == frozenset(_SPEED.items()) and self.factor < 0.01


def unit_of(text: str) -> Unit:
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").strip(" ()[]")
    factor = 1.0
    if tenths := _TENTHS.match(text):
        factor, text = float(tenths[1].replace(",", ".")) if text[0] == "0" else 0.1, text[tenths.end() :]
    if degrees := _TEMPERATURE.fullmatch(text):
        scale, offset = _DEGREES[degrees[1][0]]
        return Unit(frozenset({("K", 1)}), factor * scale, offset)
    text = re.sub(r"\^|\*\*|[{}()]", "", re.sub(r"\bper\b", "/", text))
    powers: Counter[str] = Counter()
    for number, part in enumerate(text.split("/")):
        for name, exponent in re.findall(r"([^\W\d_]+|[^\s.*_·])(-?\d(?!\d))?", part):
            power = int(exponent or 1) * (-1 if number else 1)
            size, base = (
                _NAMES.get(name) or _NAMES.get(name[:-1] * (name[-1] == "s" and len(name) > 3)) or (1, {name: 1})
            )
            factor *= size**power
            powers.update({own: power * times for own, times in base.items()})
    return Unit(frozenset(own for own in powers.items() if own[1]), factor)


def conversion(given: str, wanted: str, is_daily: bool = False) -> tuple[float, float] | None:
    """Gives the factor and then the addend, or None. In daily data, a depth is a depth a day."""
    units = [unit_of(given), unit_of(wanted)]
    if is_daily and any(own.is_rate_of_rain for own in units):
        units = [Unit(frozenset(_LENGTH.items()), own.factor * DAY) if own.is_rate_of_rain else own for own in units]
    old, new = units
    if old.powers != new.powers:
        return None
    factor = old.factor / new.factor
    return 1.0 if math.isclose(factor, 1) else factor, (old.offset - new.offset) / new.factor


def are_alike(first: str, other: str) -> bool:
    return conversion(first, other) == (1, 0)
