from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.base.formatting import count
from hpcgsm.cli.options import (
    At,
    DaysPerYear,
    Duration,
    Grid,
    Intervals,
    MapOutput,
    NewSites,
    Regions,
    RunDirectory,
    Seed,
    Statistic,
    climate,
    numbers,
    tell,
)

Numbers = list[str] | None


def return_levels(
    run: RunDirectory,
    period: Annotated[Numbers, typer.Option(help="In years. Repeatable. [default: 1,5,10,50,100]")] = None,
    duration: Duration = 1,
    statistic: Statistic = None,
    sites: NewSites = None,
    grid: Grid = None,
    regions: Regions = None,
    level: Annotated[Numbers, typer.Option(help="For regions. [default: the sites' own return levels]")] = None,
    share: Annotated[Numbers, typer.Option(help="Of a region's sites that pass a level. [default: 0.1,0.5]")] = None,
    at: At = None,
    design_life: Annotated[
        Path | None, typer.Option(help="A table of future years and covariates, for the chance of a pass in them.")
    ] = None,
    days_per_year: DaysPerYear = None,
    draws: Annotated[int, typer.Option(help="Of the parameters. More lower the Monte Carlo error.")] = 200,
    intervals: Intervals = "robust",
    output: MapOutput = None,
    seed: Seed = 1,
) -> None:
    """Write return_levels.csv in the run directory, and for regions two more tables beside it."""
    from hpcgsm.analysis import return_levels as levels
    from hpcgsm.data.calendar import ALL_YEAR

    found = levels.return_levels(
        run,
        numbers(period, "--period") or levels.PERIODS,
        duration=duration,
        statistic=statistic,
        sites=sites,
        grid=grid,
        regions=regions,
        levels=numbers(level, "--level"),
        shares=numbers(share, "--share") or levels.SHARES,
        at=climate(at, "--at"),
        design_life=design_life,
        days_per_year=days_per_year,
        draws=draws,
        intervals=intervals,
        output=output,
        seed=seed,
    )
    tables = [table for table in found if table is not None]
    flagged = sum(int((table["flag"] != "").sum()) for table in tables)
    beside = ", and the regions' tables beside it" * (len(tables) > 1)
    flags = f" Read the flags of {count(flagged, 'row')}." * bool(flagged)
    season = found.sites["season"][0]
    part = "" if season in ("", ALL_YEAR) else f" The levels are those of {season} alone."
    part += f" They are for the climate of {found.sites['climate'][0]}." if "climate" in found.sites else ""
    part += f" They are of the {found.sites['statistic'][0]}." if "statistic" in found.sites else ""
    tell(f"Wrote {output or run / 'return_levels.csv'}{beside}.{part}{flags}")
