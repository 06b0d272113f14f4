"""The text of a recommended configuration. Its first line holds a checksum, which tells whether it was edited since."""

import hashlib
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcgsm.config.load import plain
from hpcgsm.config.schema import Config
from hpcgsm.slurm.grid import toml_value
from hpcgsm.store.files import replacing

WIDTH = 110


def as_overrides(given: Sequence[str] | Mapping[str, Any]) -> list[str]:
    if not isinstance(given, Mapping):
        return [given] if isinstance(given, str) else list(given)
    sections = {name: own for name, own in given.items() if "." not in name and isinstance(own, Mapping)}
    dotted = {f"{name}.{key}": value for name, own in sections.items() for key, value in own.items()}
    dotted |= {name: own for name, own in given.items() if name not in sections}
    return [f"{name}={toml_value(value)}" for name, value in plain(dotted).items()]


def _first_line(body: str, command: str) -> str:
    return f"# Written by hpcgsm {command} ({hashlib.sha256(body.encode()).hexdigest()[:8]}). Change it as you like."


def is_unedited(path: Path) -> bool:
    first, _, body = path.read_text("utf-8", errors="replace").partition("\n")
    return first in (_first_line(body, "init"), _first_line(body, "select"))


def _comment(text: str) -> list[str]:
    printable = "".join(own if own.isprintable() else " " for own in text)
    return textwrap.wrap(printable, WIDTH, initial_indent="# ", subsequent_indent="# ")


def write_configuration(
    path: Path, settings: Mapping[str, Mapping[str, Any]], reasons: Mapping[str, str], heading: str, command: str
) -> None:
    lines = [line for paragraph in heading.split("\n") for line in _comment(paragraph)]
    for section in filter(settings.get, Config.model_fields):
        lines += ["", f"[{section}]"]
        for key, value in settings[section].items():
            name = key if key.isidentifier() and key.isascii() else toml_value(key)
            lines += [*_comment(reasons.get(f"{section}.{key}", "")), f"{name} = {toml_value(value)}"]
    body = "\n".join(lines) + "\n"
    with replacing(path) as scratch:
        scratch.write_text(f"{_first_line(body, command)}\n{body}", "utf-8")
