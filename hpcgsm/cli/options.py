"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path, typer.Argument(help="The TOML configuration.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting with a TOML value. Repeatable."),
]
Restart = Annotated[bool, typer.Option("--restart", help="Set the run directory's run aside, and start over.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
