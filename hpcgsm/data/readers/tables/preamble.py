"""What the lines above a station's table say of it."""

import math
import re
from collections.abc import Sequence

from hpcgsm.data.readers.coordinates import angle
from hpcgsm.data.readers.request import Listed


def stated_site(lines: Sequence[str], listed: Listed) -> str | None:
    """Finds one listed id after a word such as "Station:"."""
    pattern = r"(?i)\b(?:sta\w*|site\w*|gau?ge\w*|estaci\w+|grdc|id)\b[\w .-]{0,12}?[:=,;\t][ ,;\t]*([^,;\t)]+)"
    texts = [own.strip() for line in lines for own in re.findall(pattern, line)]
    found = {site for text in texts if text and (site := listed.find(text) or listed.find(text.split()[0]))}
    return found.pop() if len(found) == 1 else None


def stated_place(lines: Sequence[str]) -> dict[str, str]:
    """Gives lon and lat, and elev if it can, from lines such as "Latitude: 43.1 Longitude: -70.2". Or it is empty."""
    place = {}
    for role, word in (("lon", "lon(?:gitude?)?"), ("lat", "lat(?:itude?)?"), ("elev", "(?:elevation|altitude)")):
        pattern = (
            rf"(?i)\b{word}(?: *\((?:dd|deg\w*|m|m asl)\))?[ :=,;\t]+([-+]?\d[\d.°º:'\"]*(?:,\d+)?(?: ?[nsew]\b)?)"
        )
        numbers = {angle(own) for line in lines for own in re.findall(pattern, line)}
        if len(numbers) == 1 and not math.isnan(number := numbers.pop()):
            place[role] = repr(number)
    return place if {"lon", "lat"} <= place.keys() else {}
