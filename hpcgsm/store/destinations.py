"""Where a command may write. Each destination is checked before any work is done."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from hpcgsm.base.errors import InputError
from hpcgsm.base.file_names import matching_paths
from hpcgsm.config.load import PATH_KEYS
from hpcgsm.config.schema import Config
from hpcgsm.store import names
from hpcgsm.store.ownership import Recogniser, holds_a_run, is_ours
from hpcgsm.store.settings import Settings

Output = str | os.PathLike[str] | None
OutputOrNot = Output | Literal[False]
TABLE_ENDINGS = (".csv", ".nc")


def files_among(*given: Any) -> list[Path]:
    """The existing files that these paths, folders, patterns or lists of them name. Data in memory name none."""
    texts = [own for item in given for own in (item if isinstance(item, list) else [item])]
    paths = [os.fspath(own) for own in texts if isinstance(own, str | os.PathLike)]
    found = [own for path in paths for own in matching_paths(path)]
    found += [own for folder in found if folder.is_dir() for own in folder.glob("*")]
    return [own for own in found if own.is_file()]


def inputs_of(config: Config) -> list[Path]:
    return files_among(config.data.values, config.data.sites, config.data.time_covariates, config.model.knots)


def inputs_of_run(config: Settings, directory: Path) -> list[Path]:
    """Where they were when it was fitted, and where they are now if they have moved together with the run."""
    *inputs, home = (config[section][key] for section, key in PATH_KEYS)
    paths = [own for item in inputs for own in (item if isinstance(item, list) else [item]) if isinstance(own, str)]
    # A run that was set aside lies one folder further down.
    moved = [
        os.path.normpath(base / os.path.relpath(own, home)) for own in paths for base in (directory, directory.parent)
    ]
    return files_among(paths, moved)


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """By any name or link."""
    return path.exists() and any(map(path.samefile, files))


def _is_part_of_a_run(path: Path) -> bool:
    """A name that a fit has yet to write counts too."""
    if path.parent.name in names.FIT_FOLDERS and path.match(names.NUMBERED):
        return holds_a_run(path.parents[1])
    return path.name.lower() in names.FIT_FILES and holds_a_run(path.parent)


class Destinations:
    """Of one command."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._inputs = list(inputs)
        self._taken: set[Path] = set()

    def _take(self, path: Path, cure: str) -> Path:
        if is_among(path, self._inputs):
            raise InputError(f"{path} is an input, so it cannot be written over. {cure}")
        if _is_part_of_a_run(path.absolute()) or _is_part_of_a_run(path.resolve()):
            raise InputError(f"{path} is part of a run, so it cannot be written over. {cure}")
        if path.is_dir():
            raise InputError(f"{path} is a folder. {cure}")
        if path.resolve() in self._taken:
            raise InputError(f"Two outputs would both go to {path}. {cure}")
        self._taken.add(path.resolve())
        return path

    def named(self, output: str | os.PathLike[str], endings: tuple[str, ...] = TABLE_ENDINGS) -> Path:
        """A file that the user named, which may replace any that is neither an input nor part of a run."""
        path = Path(output)
        if path.suffix.lower() not in endings:
            raise InputError(f"{path} must end in {' or '.join(filter(None, [', '.join(endings[:-1]), endings[-1]]))}.")
        return self._take(path, "Name another output.")

    def implied(self, path: Path, recognise: Recogniser | None = None, otherwise: str = "") -> Path:
        """A file that the user did not name, which may replace only an earlier answer of its kind."""
        cure = f"Move it{otherwise and ', or '}{otherwise}."
        self._take(path, cure)
        if os.path.lexists(path) and not is_ours(path, recognise):
            raise InputError(f"{path} was not written by hpcgsm, and would be replaced. {cure}")
        return path

    def unless_false(self, output: OutputOrNot, default: Path, endings: tuple[str, ...] = TABLE_ENDINGS) -> Path | None:
        """With False, nothing is to be written."""
        return None if output is False else self.named_or(output, default, endings)

    def named_or(self, output: Output, default: Path, endings: tuple[str, ...] = TABLE_ENDINGS) -> Path:
        return self.named(output, endings) if output else self.implied(default, otherwise="name a file with --output")
