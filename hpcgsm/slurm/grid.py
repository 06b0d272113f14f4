"""The fits of a job: one, or one for each cell of `slurm.grid`."""

import itertools
import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import Config

LONGEST_NAME = 120


class Cell(NamedTuple):
    directory: Path
    overrides: list[str]
    """As `--set` takes them."""


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's escapes are TOML's, but for this one character.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def grid_override(text: str) -> str:
    """From `--grid model.knots=9,25`, with or without brackets, to what `--set` takes."""
    key, equals, values = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--grid takes section.key=[VALUE, VALUE], not {text!r}.")
    listed = values if values.startswith("[") else f"[{values}]"
    try:
        return f"slurm.grid.{key}={toml_value(tomllib.loads(f'values = {listed}')['values'])}"
    except tomllib.TOMLDecodeError:  # the shell has eaten the strings' quotes
        return f"slurm.grid.{key}={toml_value([word.strip() for word in listed[1:-1].split(',')])}"


def _folder(keys: Sequence[str], values: Sequence[Any]) -> str:
    parts = (f"{key.rpartition('.')[2]}={toml_value(value)}" for key, value in zip(keys, values, strict=True))
    return "_".join(re.sub(r"[^\w=.+-]+", "-", part.replace('"', "")) for part in parts)[:LONGEST_NAME]


def cells(config: Config) -> list[Cell]:
    """A grid's run directories lie in `run.directory`, and are named for their settings."""
    directory, grid = Path(config.run.directory), config.slurm.grid
    if not grid:
        return [Cell(directory, [])]
    for key in grid:
        if "." not in key or key == "run.directory" or key.startswith("slurm."):
            raise InputError(f'slurm.grid cannot vary {key!r}. Its keys are settings of the fit, like "model.knots".')
    found: dict[str, Cell] = {}
    for values in itertools.product(*grid.values()):
        name = _folder(list(grid), values)
        if name in found:
            raise InputError(f"Two cells of slurm.grid would share the run directory {name}. Is a value repeated?")
        overrides = [f"{key}={toml_value(value)}" for key, value in zip(grid, values, strict=True)]
        found[name] = Cell(directory / name, overrides)
    return list(found.values())
