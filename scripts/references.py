"""Writes docs/commands.md and docs/python.md from the code. A test fails while they are out of date."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

import hpcgsm
from hpcgsm.analysis.return_levels import ReturnLevels
from hpcgsm.cli import app
from hpcgsm.model.mixtures.distribution import MarginalLaw, ShotLaw
from hpcgsm.reporting.explore import Exploration

ORIGIN = "`python scripts/references.py` writes this page from the code."


def _option(parameter: Any) -> str:
    name = parameter.opts[0] if parameter.param_type_name == "option" else parameter.name.upper()
    meaning, _, default = (parameter.help or "").removesuffix("]").partition(" [default: ")
    return f"| `{name}` | {default or parameter.default or ''} | {meaning} |"


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    yield from ("# Commands", ORIGIN, inspect.cleandoc(group.help))
    for name, command in group.commands.items():
        yield from (f"## {name}", inspect.cleandoc(command.help))
        if command.params:
            yield "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *map(_option, command.params)])


def _call(name: str, function: Any) -> str:
    given = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    return f"`{name}{inspect.Signature([own.replace(annotation=own.empty) for own in given])}`"


def _explained(function: Any) -> Iterator[str]:
    """Its docstring must explain every argument, in order."""
    text, _, arguments = (inspect.getdoc(function) or "").partition("\n\nArgs:\n")
    meanings = dict(re.findall(r"^    (\w+): (.*)", re.sub(r"\n {8}", " ", arguments), re.MULTILINE))
    if list(meanings) != list(inspect.signature(function).parameters):
        raise ValueError(f"The docstring of {function.__name__} must explain its arguments, and has {list(meanings)}.")
    yield text
    yield "\n".join(
        ["| Argument | Meaning |", "|---|---|", *(f"| `{name}` | {own} |" for name, own in meanings.items())]
    )


def _members(kind: type) -> str:
    rows = ["| Member | Meaning |", "|---|---|"]
    for name, member in vars(kind).items():
        if not name.startswith("_") and (text := inspect.getdoc(member)):
            label = f"`{name}`" if isinstance(member, property | cached_property) else _call(name, member)
            rows.append(f"| {label} | {' '.join(text.split()).replace('|', '&#124;')} |")
    return "\n".join(rows)


def python() -> Iterator[str]:
    yield from ("# Python", f"{ORIGIN} These names are public, and the package's modules are not.")
    public = {name: getattr(hpcgsm, name) for name in hpcgsm.__all__}
    for name, function in public.items():
        if inspect.isfunction(function):
            yield from (f"## {name}", _call(f"hpcgsm.{name}", function), *_explained(function))
    for title, kind in {"Run": hpcgsm.Run, "What mixture gives": MarginalLaw, "And for shot": ShotLaw}.items():
        yield from (f"## {title}", inspect.getdoc(kind) or "", _members(kind))
    yield "## Named tuples"
    for name, kind in {"return_levels": ReturnLevels, "explore": Exploration}.items():
        yield f"`{name}` gives ({', '.join(f'`{field}`' for field in kind._fields)}). {inspect.getdoc(kind)}"
    yield "## Errors"
    errors = [kind for kind in public.values() if inspect.isclass(kind) and issubclass(kind, Exception)]
    rows = [
        f"| `{own.__name__}` | {', '.join(f'`{base.__name__}`' for base in own.__bases__)} | {own.__doc__} |"
        for own in errors
    ]
    yield "\n".join(["| Error | Is a kind of | Meaning |", "|---|---|---|", *rows])


def pages() -> dict[Path, str]:
    folder = Path(__file__).parents[1] / "docs"
    return {folder / f"{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (commands, python)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
