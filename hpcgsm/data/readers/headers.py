"""What a column is for, from the ways in which people spell its header."""

import re
from collections.abc import Sequence

from hpcgsm.base.errors import InputError, listing

_SPELLINGS = {
    "site": "site siteid sitecode siteno station stationid stationcode stationno stationnumber stn stnid "
    "staid id gauge "
    "gaugeid gage gageid code location locationid sitename stationname name",
    "lon": "lon longitude long lng decimallongitude longitudedeg londeg londd lone navlon",
    "lat": "lat latitude decimallatitude latitudedeg latdeg latdd latn navlat",
    "x": "x easting eastings east xkm xm utmx xutm xcoord xcoordinate",
    "y": "y northing northings north ykm ym utmy yutm ycoord ycoordinate",
    "date": "date dates datetime timestamp time validtime obsdate observationdate datum fecha yyyymmdd",
    "year": "year yr yyyy",
    "month": "month mon mo mm",
    "day": "day dy dd da",
    "value": "value values val datavalue obs observation",
    "element": "element variable parameter datatype",
    "row": " unnamed0 rownames rowname row index rowid",
}
KNOWN = {word for role, words in _SPELLINGS.items() if role != "row" for word in words.split()}
"""No column of values goes by one of these."""

# These come after the others, and some are also the names of variables.
_RARER = {
    "site": "climateidentifier climateid numposte stationsid estación estacion estação estacao stazione código codigo",
    "date": "times aaaammjj aaaammjjhh localdate messdatum data dato",
    "year": "año ano anio année annee an jahr anno jaar localyear yy",
    "month": "mnth mth mes mês mois monat mese maand localmonth yyyymm aaaamm yearmonth",
    "day": "día dia jour tag giorno dag localday",
    "ordinal": "yday doy dayofyear dayoftheyear julianday jday julian",
    "hour": "hour hr hh hora heure stunde",
    "minute": "minute minutes",
    "unit": "unit units uom unitofmeasure unitofmeasurement unidad einheit unité",
}
SPELLINGS = {
    role: " ".join(filter(None, [_SPELLINGS.get(role), _RARER.get(role)])).split(" ") for role in _SPELLINGS | _RARER
}
DESCRIPTIVE = ("elev", "elevation", "alt", "altitude", "height", "state", "country", "region", "unit", "units")
STATISTICS = ("min", "max", "mean", "minimum", "maximum", "avg", "average", "sum", "total")
_PLACES = {"station", "site", "gauge", "gage", "stn", "wmo", "basin", "catchment", "point", "cell", "location"}
_LABELS = {"id", "no", "nr", "num", "number", "code", "identifier", "name"}


def key(header: object) -> str:
    """In lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", str(header).casefold())


def find(headers: Sequence[object], role: str) -> int | None:
    """The column whose header is the most usual spelling."""
    keys = list(map(key, headers))
    return next((keys.index(word) for word in SPELLINGS[role] if word in keys), None)


def has_role(header: object, *roles: str) -> bool:
    return any(key(header) in SPELLINGS[role] for role in roles)


def words_of(header: object) -> list[str]:
    """In lower case. A capital after a small letter starts a word too."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).casefold())


def names_sites(header: object) -> bool:
    """Tells whether it is a usual spelling, or ends like "Bureau of Meteorology station number"."""
    *first, last = words_of(header) or [""]
    return has_role(header, "site") or (last in _LABELS and bool(_PLACES & {*first}))


def called(headers: Sequence[str], name: str, setting: str, source: object) -> int | None:
    """The column that a setting names. An exact name wins, and then one that differs in case or punctuation.

    What is in brackets can be left out of either, but cannot differ.
    """
    tests = (
        lambda own: own == name,
        lambda own: own.casefold() == name.casefold(),
        lambda own: words_of(own) == words_of(name),
        lambda own: key(own) == key(name) and not (_in_brackets(own) and _in_brackets(name)),
    )
    for test in tests:
        found = [i for i, own in enumerate(headers) if test(own)]
        if len(found) > 1:
            choices = listing(repr(headers[i]) for i in found)
            raise InputError(f"{setting}: {name!r} could be any of {choices} in {source}. Give one whole name.")
        if found:
            return found[0]
    return None


def _in_brackets(header: str) -> str:
    match = re.search(r"[(\[](.*)[)\]]", header)
    return match[1] if match else ""


def units_in(header: str) -> str:
    inside = re.split(r"[)\]]\s*[(\[]", _in_brackets(header))
    return next((own for own in reversed(inside) if key(own) not in STATISTICS), "")


def days_of_month(header: Sequence[str]) -> dict[str, list[int]]:
    """Finds runs of 31 columns such as 1 to 31, or day01 to day31. Each is named by its headers without the number."""
    families: dict[str, dict[int, int]] = {}
    for i, name in enumerate(header):
        if match := re.fullmatch(r"(\D*)([0-9]+)(?:\.0)?(\D*)", name):
            families.setdefault((match[1] + match[3]).strip(" ._"), {})[int(match[2])] = i
    return {name: list(own.values()) for name, own in families.items() if list(own) == list(range(1, 32))}
