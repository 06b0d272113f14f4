"""The run directory as a whole: whether a fit may use it, and making way for another."""

import itertools
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hpcgsm.base.errors import InputError
from hpcgsm.store import names
from hpcgsm.store.destinations import is_among
from hpcgsm.store.files import cannot_write, remove_scratch_files
from hpcgsm.store.manifest import read_manifest
from hpcgsm.store.ownership import holds_a_run, is_figure, is_numbered, is_ours, is_wreckage
from hpcgsm.store.settings import Settings, first_difference

BEFORE_MANIFEST = (names.SETUP, names.DATA, names.STATUS)


def _in_the_way(directory: Path) -> list[Path]:
    """What exists under the names that a fit writes, with the manifest last."""
    numbered = [path for folder in names.FIT_FOLDERS for path in sorted((directory / folder).glob(names.NUMBERED))]
    return numbered + [directory / name for name in names.FIT_FILES if os.path.lexists(directory / name)]


def _is_the_fits(path: Path, has_run: bool) -> bool:
    """In a run, a file that damage has left unrecognisable is the fit's too."""
    if path.match(names.NUMBERED):
        return has_run or is_ours(path, is_numbered)
    return is_ours(path) or (has_run and is_ours(path, is_wreckage))


def require_room(directory: Path, inputs: Sequence[Path]) -> None:
    """Refuse a directory in which a fit would replace, move or delete an input, or any file that is not its own."""
    has_run = holds_a_run(directory)
    for path in _in_the_way(directory):
        is_input = is_among(path, inputs)
        if is_input or not _is_the_fits(path, has_run):
            raise InputError(
                f"{path} {'is an input of this fit' if is_input else 'was not written by hpcgsm'}, and a fit needs "
                "that name. Nothing there was changed. Choose another run.directory, or move the file."
            )


def require_same_run(directory: Path, identity: Settings) -> None:
    """Refuse a directory that holds any run but this very one."""
    if (directory / names.MANIFEST).exists():
        found = first_difference(read_manifest(directory).identity, identity)
    else:
        results = [path for path in _in_the_way(directory) if path.name not in BEFORE_MANIFEST]
        found = f"it has {results[0].relative_to(directory)} but no {names.MANIFEST}" if results else None
    if found:
        raise InputError(
            f"{directory} holds a different run: {found}. Nothing there was changed. Undo the change to resume it, "
            "choose another run.directory, or give --restart to set it aside and start over."
        )


def _files_of_the_run(directory: Path) -> list[Path]:
    """With its answers, and the manifest last."""
    has_run = holds_a_run(directory)
    of_fit = [path for path in _in_the_way(directory) if _is_the_fits(path, has_run)]
    figures = [path for path in sorted((directory / names.FIGURES).glob("*.pdf")) if is_ours(path, is_figure)]
    answers = [directory / name for name in names.ANSWERS if is_ours(directory / name)]
    return figures + answers + of_fit if of_fit else []


def _has_room(place: Path, moving: list[Path]) -> bool:
    """It is new, or holds nothing but the first part of a move that was cut short."""
    if not place.is_dir():
        return not os.path.lexists(place)
    held = {path for path in place.rglob("*") if not path.is_dir()}
    is_taken = any(place / name in held for name in (*moving, Path(names.MANIFEST)))
    return not is_taken and all(_could_be_moved(path) for path in held)


def _could_be_moved(path: Path) -> bool:
    if path.name in (*names.FIT_FILES, *names.ANSWERS):
        return is_ours(path) or is_wreckage(path)
    return path.match(names.NUMBERED) or (path.parent.name == names.FIGURES and is_figure(path))


def set_aside(directory: Path, inputs: Sequence[Path]) -> Path | None:
    """Move the run, and no other file, into a new folder that opens as a run directory. None if there is no run.

    The manifest goes last, so a move that was cut short is finished by the next.
    """
    moving = [path.relative_to(directory) for path in _files_of_the_run(directory) if not is_among(path, inputs)]
    if not moving:
        return None
    places = (directory / f"earlier-{number}" for number in itertools.count(1))
    place = next(own for own in places if _has_room(own, moving))
    try:
        for name in moving:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(directory / name, place / name)  # a folder of the run can be a link to another disk
    except OSError as error:
        raise cannot_write(place, error) from error
    for folder in {name.parent for name in moving} - {Path()}:
        with suppress(OSError):  # it has other files
            (directory / folder).rmdir()
    return place


def withdraw_exports(directory: Path) -> None:
    """A run that goes on must not keep results that look final. Its draws or its estimate hold all that they did."""
    for path in (directory / name for name in names.EXPORTS):
        if _is_the_fits(path, has_run=True):
            try:
                path.unlink()
            except OSError as error:
                raise cannot_write(path, error) from error


def tidy(directory: Path) -> None:
    """Remove the scratch files of a fit that was killed."""
    for name in names.FIT_FILES:
        remove_scratch_files(directory, name)
    for folder in names.FIT_FOLDERS:
        remove_scratch_files(directory / folder, names.NUMBERED)
