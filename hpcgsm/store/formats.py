"""The versions of a run directory's format, and the steps from each to the next.

A step is applied in memory as a file is read, so reading never changes a run. The next `fit` writes the current format.
The manifest, each checkpoint and each file of draws carry their own version, so a run can hold a mixture.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcgsm import __version__
from hpcgsm.base.errors import InputError

FORMAT_VERSION = 2
"""Raise it, and add a step, whenever the same files would mean something else. A new setting needs neither."""

Content = dict[str, Any]


class Migration(NamedTuple):
    """Each takes what one format stored, by its stored names, and gives what the next would have."""

    manifest: Callable[[Content], Content] = dict
    chain: Callable[[Content], Content] = dict
    draws: Callable[[Content], Content] = dict
    evidence: Callable[[Content], Content] = dict


def _with_places_and_scores(chain: Content) -> Content:
    """A chain of format 1 has exact values, no sums of scores, and no stretch that is learned by day."""
    if "days.log_step" not in chain:  # it is an estimator's
        return chain
    days = len(chain["days.log_step"])
    of_days = dict.fromkeys(("days.places", "days.firmness", "days.own_shifts", "days.mean_score"), np.zeros((days, 0)))
    return (
        of_days
        | {"days.places_log_step": np.zeros(days), "scores.block_of_day": np.zeros(0, int), "scores.odds": np.zeros(0)}
        | chain
    )


MIGRATIONS = {
    # Format 2 seals every file that an answer reads, and notes the sampler's options and the job that started the run.
    1: Migration(
        manifest=lambda manifest: {"started_by_job": None, "sampler_options": None, **manifest},
        chain=_with_places_and_scores,
    ),
}
"""By the format that each step starts from."""


def migrated(
    part: Literal["manifest", "chain", "draws", "evidence"], content: Content, version: object, path: Path
) -> Content:
    """What was read from that file, as the current format has it."""
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer hpcgsm than {__version__}.")
    if type(version) is not int or version not in (*MIGRATIONS, FORMAT_VERSION):
        raise InputError(f"{path} has format {version!r}, which no release of hpcgsm has written.")
    for step in range(version, FORMAT_VERSION):
        content = getattr(MIGRATIONS[step], part)(content)
    return content
