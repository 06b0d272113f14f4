"""New days or whole seasons from a model."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcgsm.analysis.climate import Climate, climate_of
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_DAYS, MOST_YEARS, require_disk, require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import warn_of_negatives, warn_of_record
from hpcgsm.analysis.seasons.storms import REPORTED, check_storms
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.config.load import ConfigSource
from hpcgsm.data.calendar import row_name
from hpcgsm.model.model import Model
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.given import given_problem
from hpcgsm.store.destinations import Destinations, Output, files_among, inputs_of
from hpcgsm.store.ownership import is_grid_of_simulation
from hpcgsm.store.run import Run
from hpcgsm.store.tables import write_days, write_table

CHUNKS = 100  # at least, where there are that many days. Each has its own draw of the parameters.
CHUNK_DAYS, CHUNK_NUMBERS = 1000, 4_000_000
LEAST_BYTES = 4  # that a value takes in a file

Chunk = dict[str, Any]
"""It has some `values` (days, sites), and those days' labels."""


class Asked(NamedTuple):
    """These are as `simulate` takes them."""

    days: int | None
    years: int | None
    output: Output
    sites: Any
    grid: float | None
    at: Mapping[str, float] | None
    days_per_year: float | None
    seed: int


def simulate_days(model: Model, values: Values, days: int, rng: np.random.Generator) -> Array:
    """Gives uncensored values (days, sites), on the scale that the model is fitted on."""
    x = model.mixture.simulate(model.field.simulate(values, days, rng), values, rng)
    return model.margins.to_data(x, model.mixture, values)


def from_given_parameters(source: ConfigSource, overrides: Sequence[str] = ()) -> Fitted:
    problem = given_problem(load_config(source, overrides))
    return Fitted(problem, {}, Path(problem.config.run.directory))


def _open(source: Any, overrides: Sequence[str], sites: Any) -> tuple[Fitted, Destinations, bool]:
    if isinstance(source, Mapping) or (not isinstance(source, Run) and Path(source).is_file()):
        fitted = from_given_parameters(source, overrides)
        return fitted, Destinations([*inputs_of(fitted.problem.config), *files_among(sites)]), False
    if overrides:
        raise InputError("--set is for a configuration, and this is a run directory.")
    run = as_run(source)
    warn_of_record(fitted := Fitted.open(run))
    return fitted, destinations_of([run], sites), True


@dataclass(frozen=True)
class Simulation:
    """This is what a command simulates from, and where."""

    sites: PredictionSites
    climate: Climate
    destinations: Destinations
    is_of_a_run: bool

    @classmethod
    def open(
        cls, source: Any, overrides: Sequence[str], sites: Any, grid: float | None, at: Any, seed: int
    ) -> "Simulation":
        require_count("seed", seed, 0)
        fitted, destinations, is_of_a_run = _open(source, overrides, sites)
        climate = climate_of(fitted.problem, at)
        for text in climate.warnings:
            warn(text)
        chosen = PredictionSites.chosen(fitted, sites, grid).in_climate(climate, every_day=True)
        return cls(chosen, climate, destinations, is_of_a_run)

    @cached_property
    def outline(self) -> xr.Dataset:
        by_site = self.sites.map_coordinates | {"threshold": self.sites.threshold}
        attributes = {"units": self.sites.fitted.problem.dataset.units, "climate": self.climate.label}
        return xr.Dataset(
            coords={"site": self.sites.ids} | {name: ("site", own) for name, own in by_site.items()},
            attrs={name: own for name, own in attributes.items() if own},
        )

    def seasons(self, pool: Pool, rows_a_year: float) -> Seasons:
        """It warns if a run's seasons are unlike its record."""
        seasons, fitted = Seasons(self.sites, [self.climate], rows_a_year), self.sites.fitted
        if self.is_of_a_run:
            check_storms(pool, fitted).warn(fitted, *REPORTED)
        return seasons


def _days(sites: PredictionSites, days: int, length: int, seed: int, first: int) -> Chunk:
    fitted, rng, count = sites.fitted, np.random.default_rng([seed, first]), min(length, days - first)
    values = fitted.draw(int(rng.integers(fitted.size)))
    x = sites.mixture.simulate(sites.field.simulate(values, count, rng), values, rng)
    return {"values": sites.from_day(first).to_data(x, sites.draw_margins(values, rng))}


def _years(seasons: Seasons, years: int, seed: int, first: int) -> Chunk:
    timeline, values = seasons.stretch(years, seed, first)
    calendar = {name: np.resize(own, len(values)) for name, own in seasons.season.calendar.items()}
    return {"values": values, "year": timeline.years + first + 1, **calendar}


class Plan(NamedTuple):
    rows: int
    work: Callable[[int], Chunk]
    firsts: range
    labels: Sequence[str] = ()
    dates: Callable[[Indices], list[str]] | None = None


def _of_days(simulation: Simulation, days: int, seed: int) -> Plan:
    require_count("days", days, most=MOST_DAYS)
    sites = simulation.sites
    length = max(
        1, min(CHUNK_DAYS, CHUNK_NUMBERS // len(sites.ids), -(-days // CHUNKS) if sites.fitted.parameters else days)
    )
    return Plan(days, partial(_days, sites, days, length, seed), range(0, days, length))


def _of_years(simulation: Simulation, pool: Pool, years: int, rows_a_year: float | None, seed: int) -> Plan:
    require_count("years", years, most=MOST_YEARS)
    seasons = simulation.seasons(pool, simulation.sites.fitted.days_per_year(rows_a_year))
    work, firsts = partial(_years, seasons, years, seed), range(0, years, seasons.stretch_years)
    season = seasons.season
    is_daily = season.dates and row_name(season.dates, None) == "day"
    return Plan(years * len(season), work, firsts, ["year", *season.calendar], season.dates_of if is_daily else None)


def _watched(fitted: Fitted, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    has_negatives = False
    for chunk in chunks:
        has_negatives = has_negatives or chunk["values"].min() < 0
        yield chunk
    warn_of_negatives(fitted, has_negatives)


def simulate(
    source: RunSource | ConfigSource,
    days: int | None = None,
    *,
    years: int | None = None,
    output: str | os.PathLike[str] | None = None,
    sites: Any = None,
    grid: float | None = None,
    at: Mapping[str, float] | None = None,
    days_per_year: float | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> xr.DataArray | None:
    """New weather, as a DataArray of `day` by `site`. Give either `years` or `days`.

    Args:
        source: A run, or a configuration that fixes every parameter.
        days: So many days, which are independent of one another.
        years: So many whole years or seasons of consecutive days. Each day has its `year` as a coordinate.
        output: A .csv or .nc file, to which the days go as they are made. Nothing is then returned.
        sites: New places, as a table with the fit's covariates (a file or a DataFrame), or as a .tif or .nc raster of
            them.
        grid: The spacing of a grid of new places, in km or in units of x and y. It can take its covariates from a
            raster.
        at: With a trend, the climate, such as `{"gmst": 1.2}`. By default it is that of the record's last year.
        days_per_year: The rows in a year. By default the dates give it.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
    """
    asked = Asked(days, years, output, sites, grid, at, days_per_year, seed)
    return on_every_rank(partial(simulate_with, source, (), asked, None), quiet)


def simulate_with(
    source: Any, overrides: Sequence[str], asked: Asked, default: Path | None, pool: Pool
) -> xr.DataArray | None:
    """The days go to the output, or else to `default`. With neither they are returned."""
    days, years, output, sites, grid, at, days_per_year, seed = asked
    if (days is None) == (years is None):
        raise InputError("Give either a number of years or a number of days.")
    simulation = Simulation.open(source, overrides, sites, grid, at, seed)
    destinations, outline = simulation.destinations, simulation.outline
    path = destinations.named_or(output, default) if default else destinations.named(output) if output else None
    plan = (
        _of_years(simulation, pool, years, days_per_year, seed)
        if years is not None
        else _of_days(simulation, days or 0, seed)
    )
    numbers, fewer = plan.rows * outline.sizes["site"], f"Ask for fewer {'days' if years is None else 'years'}"
    if path is None:
        require_memory(2 * numbers, f"{fewer}, or give an output file.")
    else:
        require_disk(path, LEAST_BYTES * numbers, f"{fewer}.")
    if path and grid and path.suffix.lower() == ".csv":  # a table of days by sites has no room for coordinates
        beside = destinations.implied(path.with_stem(f"{path.stem}_sites"), is_grid_of_simulation)
        write_table(beside, outline.to_dataframe().reset_index())
    chunks = _watched(simulation.sites.fitted, pool.map(plan.work, plan.firsts, "simulating"))
    if path:
        write_days(path, outline, plan.rows, chunks, plan.labels, plan.dates)
        return None
    parts = list(chunks)
    values, *labels = (np.concatenate([own[name] for own in parts]) for name in ("values", *plan.labels))
    found = xr.DataArray(values, outline.coords, ("day", "site"), "values", outline.attrs)
    return found.assign_coords({name: ("day", own) for name, own in zip(plan.labels, labels, strict=True)})
