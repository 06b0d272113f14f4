"""New days from a model."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.analysis.climate import climate_of
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_DAYS, require_disk, require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import warn_of_record
from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.config.load import ConfigSource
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


def simulate_days(model: Model, values: Values, days: int, rng: np.random.Generator) -> Array:
    """Gives uncensored values (days, sites), on the scale that the model is fitted on."""
    x = model.mixture.simulate(model.field.simulate(values, days, rng), values, rng)
    return model.margins.to_data(x, model.mixture, values)


def from_given_parameters(source: ConfigSource, overrides: Sequence[str] = ()) -> Fitted:
    problem = given_problem(load_config(source, overrides))
    return Fitted(problem, {}, Path(problem.config.run.directory))


def _chunk(prediction_sites: PredictionSites, days: int, length: int, seed: int, first: int) -> Array:
    fitted, rng, count = prediction_sites.fitted, np.random.default_rng([seed, first]), min(length, days - first)
    values = fitted.draw(int(rng.integers(fitted.size)))
    x = prediction_sites.mixture.simulate(prediction_sites.field.simulate(values, count, rng), values, rng)
    return prediction_sites.from_day(first).to_data(x, prediction_sites.draw_margins(values, rng))


def _outline(prediction_sites: PredictionSites) -> xr.Dataset:
    by_site = prediction_sites.map_coordinates | {"threshold": prediction_sites.threshold}
    units = {"units": units} if (units := prediction_sites.fitted.problem.dataset.units) else {}
    return xr.Dataset(
        coords={"site": prediction_sites.ids} | {name: ("site", own) for name, own in by_site.items()}, attrs=units
    )


def simulate(
    source: RunSource | ConfigSource,
    days: int,
    *,
    output: str | os.PathLike[str] | None = None,
    sites: Any = None,
    grid: float | None = None,
    at: Mapping[str, float] | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> xr.DataArray | None:
    """New days from a run, or from a configuration that fixes every parameter.

    They are at the fitted sites, at other `sites`, or on a `grid` of that spacing. With `output`, a .csv or .nc file,
    they are written there as they are made, and nothing is returned. With a season, they go through the days of the
    year in turn. With a trend, `at` is their climate, such as `{"gmst": 1.2}`, and by default the record's last year's.
    """
    return on_every_rank(partial(simulate_with, source, (), days, output, None, sites, grid, at, seed), quiet)


def _open(source: Any, overrides: Sequence[str], sites: Any) -> tuple[Fitted, Destinations]:
    if isinstance(source, Mapping) or (not isinstance(source, Run) and Path(source).is_file()):
        fitted = from_given_parameters(source, overrides)
        return fitted, Destinations([*inputs_of(fitted.problem.config), *files_among(sites)])
    if overrides:
        raise InputError("--set is for a configuration, and this is a run directory.")
    run = as_run(source)
    warn_of_record(fitted := Fitted.open(run))
    return fitted, destinations_of([run], sites)


def simulate_with(
    source: Any,
    overrides: Sequence[str],
    days: int,
    output: Output,
    default: Path | None,
    sites: Any,
    grid: float | None,
    at: Mapping[str, float] | None,
    seed: int,
    pool: Pool,
) -> xr.DataArray | None:
    """The days go to `output`, or else to `default`. With neither they are returned."""
    require_count("days", days, most=MOST_DAYS)
    require_count("seed", seed, 0)
    fitted, destinations = _open(source, overrides, sites)
    path = destinations.named_or(output, default) if default else destinations.named(output) if output else None
    climate = climate_of(fitted.problem, at)
    for text in climate.warnings:
        warn(text)
    prediction_sites = PredictionSites.chosen(fitted, sites, grid).in_climate(climate, every_day=True)
    if path is None:
        require_memory(2 * days * len(prediction_sites.ids), "Ask for fewer days, or give an output file.")
    else:
        require_disk(path, LEAST_BYTES * days * len(prediction_sites.ids), "Ask for fewer days.")
    if path and grid and path.suffix.lower() == ".csv":  # a table of days by sites has no room for coordinates
        beside = destinations.implied(path.with_stem(f"{path.stem}_sites"), is_grid_of_simulation)
        write_table(beside, _outline(prediction_sites).to_dataframe().reset_index())
    length = max(
        1,
        min(CHUNK_DAYS, CHUNK_NUMBERS // len(prediction_sites.ids), -(-days // CHUNKS) if fitted.parameters else days),
    )
    chunks = pool.map(partial(_chunk, prediction_sites, days, length, seed), range(0, days, length), "simulating")
    outline = _outline(prediction_sites).assign_attrs({"climate": climate.label} if climate.label else {})
    if path:
        write_days(path, outline, days, chunks)
        return None
    return xr.DataArray(np.concatenate(list(chunks)), outline.coords, ("day", "site"), "values", outline.attrs)
