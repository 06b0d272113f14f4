from pathlib import Path
from typing import Annotated

import typer


def example(directory: Annotated[Path, typer.Argument(help="Where to write it.", show_default=False)]) -> None:
    """Write Colorado's daily rain for the tutorial, and a small simulated data set with its run.toml."""
    from hpcgsm.cli.example_data import REAL, write_example

    write_example(directory)
    print(f"Wrote real rain in {directory / REAL}. Go there, and run: hpcgsm init values.csv.gz --sites sites.csv")
    print(f"Wrote simulated data too, for a quick trial: mpiexec -n 2 hpcgsm fit {directory / 'run.toml'}")
