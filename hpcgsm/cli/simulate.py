from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.cli.options import At, Grid, NewSites, Output, Overrides, Seed, climate, tell


def simulate(
    source: Annotated[Path, typer.Argument(help="A run directory, or a configuration that fixes every parameter.")],
    days: Annotated[int, typer.Option(help="How many.")] = 1000,
    output: Output = None,
    sites: NewSites = None,
    grid: Grid = None,
    at: At = None,
    seed: Seed = 1,
    overrides: Overrides = None,
) -> None:
    """Simulate new days, at the sites or elsewhere. They go to simulated.nc, beside the source or in it."""
    from hpcgsm.analysis.simulate import simulate_with
    from hpcgsm.parallel.pool import on_every_rank
    from hpcgsm.store.names import SIMULATED

    default = (source if source.is_dir() else source.parent) / SIMULATED
    given = source, overrides or (), days, output, default, sites, grid, climate(at, "--at"), seed
    on_every_rank(partial(simulate_with, *given), quiet=False)
    beside = ", and the grid's coordinates beside it" if grid and output and output.suffix.lower() == ".csv" else ""
    tell(f"Wrote {output or default}{beside}")
