"""What every reader is told."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.matching import loosely

_PIECES = re.compile(r"[^\W\d_]+|\d+")


def pieces_of(name: str) -> Counter[str]:
    return Counter(_PIECES.findall(tidy(name)))


@dataclass(frozen=True)
class Listed:
    """The ids in the sites' table tell a site called Day from a column of days, and SUM from a total."""

    ids: frozenset[str] = frozenset()
    outside: frozenset[str] = frozenset()
    """Those that lie outside the box need not be read."""

    @cached_property
    def _by_loose_form(self) -> dict[str, str]:
        counts = Counter(map(loosely, self.ids))
        return {key: site for site in self.ids if counts[key := loosely(site)] == 1}

    def find(self, name: str) -> str | None:
        return name if name in self.ids else self._by_loose_form.get(loosely(name))

    def is_outside(self, name: str) -> bool:
        return bool(self.outside) and self.find(name) in self.outside


@dataclass(frozen=True)
class Request:
    settings: DataSection
    listed: Listed = field(default_factory=Listed)
    notes: list[str] = field(default_factory=list)
    """A reader adds its warnings here."""
    common_pieces: Counter[str] | None = None
    """These words and numbers are in the names of all the files. It is None for a single file."""

    def site_in_name(self, file: File) -> str | None:
        """Finds a listed id in the file's name, or else in its folder's. A whole word counts before part of one."""
        if self.common_pieces is None:
            return None
        own = pieces_of(file.label) - self.common_pieces
        for name in reversed(tidy(file.label).split("/")[-2:]):
            merits: dict[str, tuple[bool, bool]] = {}
            for first, last in itertools.combinations_with_replacement(_PIECES.finditer(name), 2):
                text, around = name[first.start() : last.end()], name[: first.start()][-1:] + name[last.end() :][:1]
                if (site := self.listed.find(text)) and pieces_of(text) & own:
                    merit = not any(map(str.isalnum, around)), site == text
                    merits[site] = max(merit, merits.get(site, merit))
            best = [site for site, merit in merits.items() if merit == max(merits.values())]
            best = [site for site in best if not any(site in other and site != other for other in best)]
            if len(best) > 1:
                raise InputError(
                    f"The name of {file} holds the ids {listing(best)}. Give the file a column of ids, and name that "
                    "in data.site_column."
                )
            if best:
                return best[0]
        return None


def stem_of(file: File) -> str:
    return re.sub(r"(\.[a-z]\w{0,6})+$", "", tidy(file.label).rpartition("/")[2], flags=re.IGNORECASE)
