"""What a column is for, from the ways in which people spell its header."""

import re
from collections.abc import Sequence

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
SPELLINGS = {role: words.split(" ") for role, words in _SPELLINGS.items()}
KNOWN = {word for role, words in SPELLINGS.items() if role != "row" for word in words}


def key(header: object) -> str:
    """In lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", str(header).casefold())


def find(headers: Sequence[object], role: str) -> int | None:
    """The column whose header is the most usual spelling."""
    keys = list(map(key, headers))
    return next((keys.index(word) for word in SPELLINGS[role] if word in keys), None)


def units_in(header: str) -> str:
    match = re.search(r"[(\[](.*)[)\]]", header)
    return match[1] if match else ""
