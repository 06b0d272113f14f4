from functools import partial
from typing import Annotated

import typer

from hpcgsm.cli.options import At, DaysPerYear, Grid, NewSites, Output, Overrides, Seed, Source, climate, tell


def simulate(
    source: Source,
    years: Annotated[int | None, typer.Option(help="So many whole years or seasons of consecutive days.")] = None,
    days: Annotated[int | None, typer.Option(help="So many independent days. [default: 1000]")] = None,
    output: Output = None,
    sites: NewSites = None,
    grid: Grid = None,
    at: At = None,
    days_per_year: DaysPerYear = None,
    seed: Seed = 1,
    overrides: Overrides = None,
) -> None:
    """Simulate seasons or days, at the sites or elsewhere. They go to simulated.nc, beside the source or in it."""
    from hpcgsm.analysis.simulate import Asked, simulate_with
    from hpcgsm.parallel.pool import on_every_rank
    from hpcgsm.store.names import SIMULATED

    default = (source if source.is_dir() else source.parent) / SIMULATED
    days = 1000 if days is None and years is None else days
    asked = Asked(days, years, output, sites, grid, climate(at, "--at"), days_per_year, seed)
    on_every_rank(partial(simulate_with, source, overrides or (), asked, default), quiet=False)
    beside = ", and the grid's coordinates beside it" if grid and output and output.suffix.lower() == ".csv" else ""
    tell(f"Wrote {output or default}{beside}")
