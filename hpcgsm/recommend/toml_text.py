"""The text of a recommended configuration. Its first line holds a checksum, which tells whether it was edited since."""

import hashlib
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcgsm.config.schema import Config
from hpcgsm.slurm.grid import toml_value

WIDTH = 110


def _first_line(body: str) -> str:
    return f"# Written by hpcgsm init ({hashlib.sha256(body.encode()).hexdigest()[:8]}). Change it as you like."


def is_unedited(path: Path) -> bool:
    first, _, body = path.read_text("utf-8", errors="replace").partition("\n")
    return first == _first_line(body)


def _comment(text: str) -> list[str]:
    printable = "".join(own if own.isprintable() else " " for own in text)
    return textwrap.wrap(printable, WIDTH, initial_indent="# ", subsequent_indent="# ")


def configuration_text(settings: Mapping[str, Mapping[str, Any]], reasons: Mapping[str, str], heading: str) -> str:
    lines = _comment(heading)
    for section in filter(settings.get, Config.model_fields):
        lines += ["", f"[{section}]"]
        for key, value in settings[section].items():
            name = key if key.isidentifier() and key.isascii() else toml_value(key)
            lines += [*_comment(reasons.get(f"{section}.{key}", "")), f"{name} = {toml_value(value)}"]
    body = "\n".join(lines) + "\n"
    return f"{_first_line(body)}\n{body}"
