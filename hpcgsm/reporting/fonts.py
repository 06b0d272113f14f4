"""Finds fonts for the characters that matplotlib's own font lacks, such as those of a Chinese site's name."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from hpcgsm.base.errors import warn

CODES_A_LINE = 3  # so that a stand-in fits above a small panel
MOST_SPELLED = 9  # characters of one word


def _lacking(path: str, characters: set[str]) -> set[str]:
    font = FT2Font(path)
    return {character for character in characters if not font.get_char_index(ord(character))}


def _file_of(family: str, text: Text) -> str | None:
    """The font that matplotlib would take from that family for this text."""
    properties: FontProperties = text.get_fontproperties().copy()
    properties.set_family(family)
    try:
        return font_manager.findfont(properties, fallback_to_default=False)
    except ValueError:
        return None


def _families_with(characters: set[str]) -> Iterator[str]:
    """Those that have the most of them come first, and then plain faces without serifs."""
    found = []
    # The system is asked, since matplotlib's own list omits whatever was installed after its first use.
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
            font, lacking = FT2Font(path), _lacking(path, characters)
            if (
                font.scalable
                and lacking != characters
                and "lastresort" not in font.family_name.lower().replace(" ", "")
            ):
                is_plain = font.style_name in ("Regular", "Book")
                found.append((len(lacking), not is_plain, "Serif" in font.family_name, path, font.family_name))
    for *_, path, family in sorted(found):
        with suppress(OSError, RuntimeError, ValueError):
            if all(entry.fname != path for entry in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            yield family


def _with_stand_ins(text: str, lacking: set[str]) -> str:
    def spelled(run: re.Match[str]) -> str:
        codes = [f"U+{ord(character):04X}" for character in run[0][:MOST_SPELLED]]
        lines = (" ".join(codes[first : first + CODES_A_LINE]) for first in range(0, len(codes), CODES_A_LINE))
        return "<" + "\n".join(lines) + "..." * (len(run[0]) > MOST_SPELLED) + ">"

    return re.sub(r">\W?<U", ">\n<U", re.sub(f"[{re.escape(''.join(lacking))}]+", spelled, text))


@cache
def _warn_once() -> None:
    warn(
        "No installed font has all the characters of the names and units, so the figures show those that are lacking "
        "by their Unicode numbers, such as <U+5317>. Install a font that has them, such as Noto Sans CJK for Chinese, "
        "Japanese or Korean, and make the figures again."
    )


def make_legible(figure: Figure) -> None:
    """Gives each text the further fonts that it needs, or else stand-ins. They hold however the figure is saved."""
    for text in figure.findobj(Text):
        lacking = {character for character in text.get_text() if not (" " <= character <= "~" or character == "\n")}
        families = list(text.get_fontfamily())
        for family in families if lacking else ():
            lacking = _lacking(_file_of(family, text) or font_manager.findfont(text.get_fontproperties()), lacking)
        for family in _families_with(lacking) if lacking else ():
            if (path := _file_of(family, text)) and (still := _lacking(path, lacking)) != lacking:
                families.append(family)
                text.set_fontfamily(families)
                if not (lacking := still):
                    break
        if lacking:
            text.set_text(_with_stand_ins(text.get_text(), lacking))
            _warn_once()
