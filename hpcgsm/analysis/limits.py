"""The most that an answer can be asked for. docs/limits.md states them."""

import shutil
from pathlib import Path

from hpcgsm.base.errors import InputError
from hpcgsm.parallel.machine import machine

MOST_SAMPLES = MOST_DRAWS = 1_000_000
MOST_DAYS, MOST_YEARS = 10**10, 10**7


def require_memory(numbers: float, cure: str) -> None:
    """Refuse at once an answer that holds more numbers than this machine can. Working copies count among them."""
    if (needed := 8 * numbers) > (size := machine()[1]):
        raise InputError(f"This needs about {needed / 1e9:,.1f} GB of memory, and there are {size / 1e9:,.1f}. {cure}")


def require_disk(path: Path, needed: float, cure: str) -> None:
    """Refuse at once a file of that many bytes that would fill its disk."""
    folder = next(own for own in path.absolute().parents if own.exists())
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(f"{path} would take {needed / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} free. {cure}")
