"""Reads a configuration, applies `--set` overrides, and explains what is wrong with it."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.base.file_names import on_disk
from hpcgsm.base.text import open_text, tidy
from hpcgsm.config.defaults import with_defaults_of_method
from hpcgsm.config.schema import Config

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]

PATH_KEYS = (
    ("data", "values"),
    ("data", "sites"),
    ("data", "time_covariates"),
    ("model", "knots"),
    ("run", "directory"),
)


def read_config(source: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """Paths come back absolute. They are relative to the file, or for a mapping to the working directory."""
    if isinstance(source, Mapping):
        origin, base, settings = "the configuration", Path.cwd(), plain(source)
    else:
        path = on_disk(Path(source))
        origin, base, settings = os.fspath(source), path.absolute().parent, read_toml(path)
    settings = overridden(settings, overrides)
    if isinstance(settings.setdefault("run", {}), dict):
        settings["run"].setdefault("directory", "run")
    for section, key in PATH_KEYS:
        table = settings.get(section)
        given = table.get(key) if isinstance(table, dict) else None
        if isinstance(given, str):
            settings[section][key] = _located(given, base)
        elif isinstance(given, list | tuple) and key == "values" and all(isinstance(own, str | Path) for own in given):
            settings[section][key] = [_located(str(own), base) for own in given]
    try:
        return with_defaults_of_method(Config.model_validate(settings))
    except ValidationError as error:
        raise InputError(f"In {origin}:\n" + _explain(error)) from None


def overridden(settings: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Applies each `--set` to the settings in place, and gives them."""
    for override in overrides:
        _apply(override, settings)
    return settings


def _located(text: str, base: Path) -> str:
    """A path that was written on Windows has backslashes, and its accents may be encoded otherwise on disk."""
    path = on_disk(base / os.path.expanduser(text))
    return str(on_disk(base / text.replace("\\", "/")) if "\\" in text and not os.path.exists(path) else path)


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        try:
            return tomllib.loads("\n".join(map(tidy, file)))
        except tomllib.TOMLDecodeError as error:
            advice = "Text goes in straight quotes, and a path takes forward slashes."
            raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None


def plain(settings: Mapping[str, Any], holds_data: bool = False) -> dict[str, Any]:
    """A copy in TOML's own types, so that NumPy numbers, tuples and paths are all welcome."""
    result = {}
    for key, value in settings.items():
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif holds_data and key in ("values", "sites", "time_covariates"):
            pass
        elif isinstance(value, Mapping):
            value = plain(value, holds_data=key == "data")
        elif isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        elif isinstance(value, tuple):
            value = list(value)
        result[key] = value
    return result


def _apply(override: str, settings: dict[str, Any]) -> None:
    name, equals, text = override.partition("=")
    *sections, key = name.strip().split(".")
    if not (equals and sections and key):
        raise InputError(f"--set takes section.key=VALUE, not {override!r}.")
    for section in sections:
        settings = settings.setdefault(section, {})
        if not isinstance(settings, dict):
            raise InputError(f"--set {override}: {section} is not a table.")
    try:
        settings[key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        settings[key] = text.strip()  # the shell has eaten a string's quotes


def _known_keys() -> dict[str, list[str]]:
    return {name: list(getattr(field.annotation, "model_fields", ())) for name, field in Config.model_fields.items()}


def _unknown_key(place: list[str]) -> str:
    known = _known_keys()
    homes = [f"{section}.{place[-1]}" for section in known if place[-1] in known[section]]
    if homes:
        return f"unknown key. Did you mean {homes[0]!r}?"
    return "unknown key. " + suggestion(place[-1], known if len(place) == 1 else known[place[0]])


def _explain(error: ValidationError) -> str:
    """One line a key. A key that takes several types has one complaint for each."""
    complaints: dict[str, list[str]] = {}
    given = {}
    for problem in error.errors():
        place = [str(part) for part in problem["loc"]]
        place = place[:2] + (
            place[3:] if place[0] == "priors" else place[2:3] if place[1:2] == ["grid"] else []
        )  # drop the names of union members
        key = ".".join(place)
        if problem["type"] == "extra_forbidden":
            complaint = _unknown_key(place).strip()
        elif problem["type"] == "missing":
            complaint = "this is required."
        else:
            complaint = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            given[key] = f" (got {problem['input']!r:.60})."
        complaints.setdefault(key, []).append(complaint)
    return "\n".join(f"  {key}: {', or '.join(found)}{given.get(key, '')}" for key, found in complaints.items())
