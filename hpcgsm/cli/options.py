"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.base.errors import InputError

Config = Annotated[Path, typer.Argument(help="The TOML configuration.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting with a TOML value. Repeatable."),
]
Restart = Annotated[bool, typer.Option("--restart", help="Set the run directory's run aside, and start over.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
RunDirectory = Annotated[Path, typer.Argument(help="The run directory.", show_default=False)]
Source = Annotated[Path, typer.Argument(help="A run directory, or a configuration that fixes every parameter.")]
Duration = Annotated[int, typer.Option(metavar="DAYS", help="Take totals or means over so many days.")]
Statistic = Annotated[
    str | None, typer.Option(help="total or mean, over the duration. [default: total for amounts, such as rain]")
]
Output = Annotated[Path | None, typer.Option(help="The file to write, which ends in .csv or .nc.")]
MapOutput = Annotated[Path | None, typer.Option(help="The file to write: .csv, .nc, .tif or .geojson.")]
NewSites = Annotated[
    Path | None,
    typer.Option("--sites", help="A table of new sites, or a .tif or .nc raster, with the fit's covariates."),
]
Grid = Annotated[float | None, typer.Option(help="The spacing of a grid of new sites, in km or in units of x and y.")]
DaysPerYear = Annotated[float | None, typer.Option(help="The rows in a year. [default: from the dates]")]
Intervals = Annotated[
    str, typer.Option(help="robust allows for dependence between days and for a wrong model, and model does not.")
]
Covariates = list[str] | None
At = Annotated[
    Covariates,
    typer.Option(metavar="NAME=VALUE", help="The climate, such as gmst=1.2. Repeatable. [default: the last year's]"),
]
Regions = Annotated[str | None, typer.Option(help="A column of the sites' table, or a GeoJSON file.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Pdf = Annotated[bool, typer.Option("--pdf", help="Also save each figure as PDF.")]


def words(given: list[str] | None) -> list[str]:
    """A repeatable option also takes a list with commas."""
    return [word.strip() for text in given or () for word in text.split(",")]


def numbers(given: list[str] | None, option: str) -> list[float]:
    try:
        return [float(word) for word in words(given)]
    except ValueError as error:
        raise InputError(f"{option} takes numbers: {error}.") from None


def climate(given: Covariates, option: str) -> dict[str, float]:
    found = {}
    for name, equals, value in (word.rpartition("=") for word in words(given)):
        if not (equals and name.strip()) or name.strip() in found:
            raise InputError(f"{option} takes each covariate once, as NAME=VALUE, such as gmst=1.2.")
        (found[name.strip()],) = numbers([value], option)
    return found


def tell(text: str) -> None:
    """Print it on rank 0 alone."""
    from hpcgsm.parallel.world import is_follower

    if not is_follower():
        print(text)
