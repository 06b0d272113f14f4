"""What a flag says of its value. Tables and arrays share these rules."""

import re
from collections import Counter
from enum import Enum

from hpcgsm.base.errors import listing
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers


class Verdict(Enum):
    """Where a value is left out and counted, the text ends the sentence that says so."""

    SOUND = "sound"
    UNKNOWN = "unknown"
    TRACE = "trace"
    MISSING = "missing"
    FAILED = "flagged as suspect or as having failed a quality check"
    ACCUMULATED = "accumulated over several days"
    INVALID = "outside the file's own valid range"


_FAILED = re.compile(
    r"\b(bad|poor|suspect|suspicious|fail|reject|invalid|erron|error|wrong|doubt|dubious|question|unreliable|outlier|"
    r"spike|inconsistent|implausible|nonfunctional|malfunction|faulty|out of|outside|low quality|do not use)"
)
_ACCUMULATED = re.compile(r"\b(accum|multi ?day|several days|aggregated)")
_SOUND = re.compile(
    r"\b(good|valid|ok|okay|fair|excellent|pass|passed|accept\w*|approved|provisional|verified|checked|unchecked|"
    r"unknown|correct|corrected|estimated?|observed|measured|original|normal|none|na|nan|no|not)\b"
)
_NAMES_A_FLAG = re.compile(r"\b([mqs]?flags?|quality|qc|qa|attributes|status)\b|(flags?|qc|quality| cd)$")
_NAMES_A_PERIOD = re.compile(r"(accum|period).*\bdays\b|\bdays\b.*accum|^(period|duration|n ?days|days)$")


def is_flag(name: object) -> bool:
    return bool(_NAMES_A_FLAG.search(" ".join(headers.words_of(name))))


def is_period(name: object) -> bool:
    """Tells whether it counts the days over which a value was gathered."""
    return bool(_NAMES_A_PERIOD.search(" ".join(headers.words_of(name))))


def of_words(meaning: str) -> Verdict:
    text = " ".join(headers.words_of(meaning))
    if re.search(r"\bnot (valid|good|ok|accept|pass|reliable)", text):
        return Verdict.FAILED
    plain = re.sub(r"\b(no|not|non|without) (known )?\w+", "", text)
    if _FAILED.search(plain):
        return Verdict.FAILED
    if _ACCUMULATED.search(plain):
        return Verdict.ACCUMULATED
    if text in ("missing", "missing value", "missing data"):
        return Verdict.MISSING
    if text in ("t", "trace"):
        return Verdict.TRACE
    return Verdict.SOUND if not meaning or _SOUND.search(text) else Verdict.UNKNOWN


def of_period(days: float, settings: DataSection) -> Verdict:
    return Verdict.ACCUMULATED if 1 < days < 900 and settings.flags != [] else Verdict.SOUND


def overruled(verdict: Verdict, settings: DataSection, *spellings: str) -> Verdict:
    """`data.flags` replaces what we know of the flags that fail."""
    if settings.flags is None:
        return verdict
    if {str(own).casefold() for own in settings.flags} & {own.casefold() for own in spellings}:
        return Verdict.FAILED
    return verdict if verdict in (Verdict.TRACE, Verdict.MISSING) else Verdict.SOUND


def of_unknown_flags(source: object, name: str, codes: Counter[str]) -> list[str]:
    """`codes` counts the values whose flags mean nothing to us."""
    if not codes:
        return []
    return [
        f"{source}: values with the flags {listing(map(repr, sorted(codes)))} in {name} are kept, since their meaning "
        "is not known. List any that fail in data.flags, or set data.flags = [] if none does."
    ]


def of_flagged(counts: Counter[str]) -> list[str]:
    return [
        f"{number:,} value{'s are' if number > 1 else ' is'} {reason}, and left out. data.flags = [] keeps such values."
        for reason, number in counts.items()
        if number
    ]
