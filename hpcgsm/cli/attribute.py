from typing import Annotated

import typer

from hpcgsm.base.formatting import count
from hpcgsm.cli.options import (
    Covariates,
    DaysPerYear,
    Duration,
    Grid,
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


def attribute(
    run: RunDirectory,
    factual: Annotated[Covariates, typer.Option(metavar="NAME=VALUE", help="Today's climate. Repeatable.")] = None,
    counterfactual: Annotated[
        Covariates, typer.Option(metavar="NAME=VALUE", help="The climate to set it beside. Repeatable.")
    ] = None,
    period: Annotated[float | None, typer.Option(help="The event is the factual level of so many years.")] = None,
    level: Annotated[float | None, typer.Option(help="The event is that this level is passed.")] = None,
    day: Annotated[str | None, typer.Option(help="The event is that this date's values are passed.")] = None,
    duration: Duration = 1,
    statistic: Statistic = None,
    sites: NewSites = None,
    grid: Grid = None,
    regions: Regions = None,
    share: Annotated[
        list[str] | None, typer.Option(help="Of a region's sites that pass at once. [default: 0.5]")
    ] = None,
    days_per_year: DaysPerYear = None,
    draws: Annotated[int, typer.Option(help="Of the parameters. More steady the intervals' ends.")] = 400,
    output: MapOutput = None,
    seed: Seed = 1,
) -> None:
    """Say how much likelier and more intense an event is in one climate than in another. It writes attribution.csv."""
    from hpcgsm.analysis import attribute as attribution

    table = attribution.attribute(
        run,
        climate(factual, "--factual"),
        climate(counterfactual, "--counterfactual"),
        period=period,
        level=level,
        day=day,
        duration=duration,
        statistic=statistic,
        sites=sites,
        grid=grid,
        regions=regions,
        shares=numbers(share, "--share") or attribution.SHARES,
        days_per_year=days_per_year,
        draws=draws,
        output=output,
        seed=seed,
    )
    flagged = int((table["flag"] != "").sum())
    tell(f"Wrote {output or run / 'attribution.csv'}." + f" Read the flags of {count(flagged, 'row')}." * bool(flagged))
