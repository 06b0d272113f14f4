from pathlib import Path
from typing import Annotated

import typer


def example(directory: Annotated[Path, typer.Argument(help="Where to write it.", show_default=False)]) -> None:
    """Write a simulated SHOT data set and its run.toml."""
    from hpcgsm.cli.example_data import write_example

    write_example(directory)
    print(f"Wrote the example. Fit it with: mpiexec -n 2 hpcgsm fit {directory / 'run.toml'}")
