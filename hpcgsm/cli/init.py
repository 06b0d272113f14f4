from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.cli.options import Overrides, tell


def init(
    values: Annotated[list[str], typer.Argument(help="The file of values, or several.", show_default=False)],
    sites: Annotated[Path | None, typer.Option(help="The table of sites, unless the values have coordinates.")] = None,
    overrides: Overrides = None,
    output: Annotated[Path | None, typer.Option(help="The TOML file to write. [default: run.toml]")] = None,
) -> None:
    """Look at your data, and write the recommended configuration with the reason for each choice."""
    from hpcgsm.recommend.init import init

    path = init(values, sites, set=overrides or (), output=output)
    body = path.read_text("utf-8").partition("\n")[2]
    tell(f"{body}\nWrote {path}. Read it, and then run: hpcgsm fit {path}")
