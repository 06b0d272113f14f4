from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.base.errors import InputError
from hpcgsm.cli.options import (
    At,
    DaysPerYear,
    Grid,
    Intervals,
    NewSites,
    Output,
    RunDirectory,
    Seed,
    climate,
    numbers,
    tell,
    words,
)


def predict(
    run: RunDirectory,
    day: Annotated[list[str] | None, typer.Option(help="A date, a month, a year or all. Repeatable.")] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="SITE=VALUE", help="In place of days: A=80, or A=100y. Repeatable.")
    ] = None,
    at: At = None,
    sites: NewSites = None,
    grid: Grid = None,
    hold_out: Annotated[list[str] | None, typer.Option(help="A fitted site to hide and predict. Repeatable.")] = None,
    level: Annotated[list[str] | None, typer.Option(help="Also give the chance of passing this. Repeatable.")] = None,
    interval: Annotated[float, typer.Option(help="The probability of the central interval.")] = 0.9,
    intervals: Intervals = "robust",
    samples: Annotated[int, typer.Option(help="Of each day.")] = 1000,
    days_per_year: DaysPerYear = None,
    output: Output = None,
    samples_output: Annotated[Path | None, typer.Option(help="A .nc file for the samples themselves.")] = None,
    seed: Seed = 1,
) -> None:
    """Predict at new or held-out sites, given chosen days or a scenario. It writes predictions.csv."""
    from hpcgsm.analysis.predict import predict

    if any("=" not in text for text in scenario or ()):
        raise InputError("--scenario takes SITE=VALUE, such as A=80 or A=100y.")
    table = predict(
        run,
        words(day),
        sites=sites,
        grid=grid,
        hold_out=hold_out or (),
        scenario=dict(text.rsplit("=", 1) for text in scenario or ()),
        at=climate(at, "--at"),
        levels=numbers(level, "--level"),
        interval=interval,
        intervals=intervals,
        samples=samples,
        days_per_year=days_per_year,
        output=output,
        samples_output=samples_output,
        seed=seed,
    )
    tell(f"Wrote {len(table):,} predictions to {output or run / 'predictions.csv'}")
