from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.base.formatting import count
from hpcgsm.cli.options import At, DaysPerYear, Duration, Grid, NewSites, Seed, Source, Statistic, climate, tell


def events(
    run: Source,
    years: Annotated[int, typer.Option(help="How many years or seasons to simulate.")] = 1000,
    format: Annotated[str, typer.Option(help="netcdf, climada or oasis.")] = "netcdf",
    output: Annotated[
        Path | None, typer.Option(help="A .nc file, a .hdf5 file for climada, or a folder for oasis.")
    ] = None,
    period: Annotated[float, typer.Option(help="An event needs a site to pass its level of so many years.")] = 1.0,
    share: Annotated[float, typer.Option(help="It needs at least this share of the sites to pass at once.")] = 0.0,
    gap: Annotated[int, typer.Option(help="So many quiet days in a row end an event.")] = 2,
    duration: Duration = 1,
    statistic: Statistic = None,
    sites: NewSites = None,
    grid: Grid = None,
    at: At = None,
    days_per_year: DaysPerYear = None,
    seed: Seed = 1,
) -> None:
    """Cut simulated years into events, and write their footprints for a loss model."""
    from hpcgsm.analysis.seasons.events import events

    table = events(
        run,
        years,
        format=format,
        output=output,
        period=period,
        share=share,
        gap=gap,
        duration=duration,
        statistic=statistic,
        sites=sites,
        grid=grid,
        at=climate(at, "--at"),
        days_per_year=days_per_year,
        seed=seed,
    )
    tell(f"Wrote {table.attrs['output']}, with {count(len(table), 'event')} in {count(years, 'year')}.")
    tell(table.attrs["rule"])
