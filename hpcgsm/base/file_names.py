"""Finds files whose names look the same as those given, but are encoded otherwise.

An accented letter is one character or two, and files from a Mac often have the second form. Linux tells them apart.
"""

import fnmatch
import os
from pathlib import Path

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import tidy


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (OSError, ValueError):
        return []


def _entry(folder: Path, name: str) -> Path | None:
    """Finds the entry with exactly this name, or else the one whose name looks like it."""
    if os.path.lexists(folder / name):
        return folder / name
    alike = [own for own in _names_in(folder) if tidy(own) == tidy(name)]
    if len(alike) > 1:
        raise InputError(
            f"{folder} has {len(alike)} files or folders whose names all look like {name!r}, and differ only in how "
            "they are encoded. Rename all but one."
        )
    return folder / alike[0] if alike else None


def on_disk(path: Path) -> Path:
    """Gives the path with each part spelled as it is on disk. Parts that do not exist stay as they are."""
    found = Path()
    for part in path.parts:
        found = _entry(found, part) or found / part
    return found


def _matches(folder: Path, pattern: str) -> list[Path]:
    if entry := _entry(folder, pattern):
        return [entry]
    return [
        folder / name
        for name in _names_in(folder)
        if (pattern.startswith(".") or not name.startswith("."))
        and (fnmatch.fnmatch(name, pattern) or fnmatch.fnmatch(tidy(name), tidy(pattern)))
    ]


def matching_paths(pattern: str) -> list[Path]:
    """Gives the matches in order of name.

    A part that names a file or a folder as it stands is not read as a pattern.
    """
    found = [Path()]
    for part in Path(pattern).parts:
        found = [path for folder in found for path in _matches(folder, part)]
    return sorted(found, key=str)
