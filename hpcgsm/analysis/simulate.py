"""New days from a model."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.analysis.fitted import Fitted, RunSource
from hpcgsm.analysis.places import Places
from hpcgsm.arrays import Array, Values
from hpcgsm.config.load import ConfigSource, load_config
from hpcgsm.data.dataset import Dataset, load_sites
from hpcgsm.data.sites import Sites
from hpcgsm.errors import InputError, listing, require_count
from hpcgsm.model import Model
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.problem import build_problem
from hpcgsm.run import Run
from hpcgsm.store.tables import output_path, write_days

CHUNKS = 100  # at least, where there are that many days. Each has its own draw of the parameters.
CHUNK_DAYS, CHUNK_NUMBERS = 1000, 4_000_000


def simulate_days(model: Model, values: Values, days: int, rng: np.random.Generator) -> Array:
    """(days, sites), uncensored, on the scale that the model is fitted on."""
    x = model.mixture.simulate(model.field.simulate(values, days, rng), values, rng)
    return model.margins.to_data(x, model.mixture, values)


def from_given_parameters(source: ConfigSource, overrides: Sequence[str] = ()) -> Fitted:
    config, dataset = load_config(source, overrides), None
    if config.data.values is None:
        if config.margins_kind not in ("linear", "identity", "uniform") or config.data.standardize != "none":
            raise InputError('These margins come from data. Give data.values, or set margins.kind = "uniform".')
        sites = Sites(*load_sites(config.data.sites, config.data))
        dataset = Dataset(np.random.default_rng(0).random((400, len(sites.ids))), sites)  # the model needs only sites
        config = config.model_copy(update={"data": config.data.model_copy(update={"threshold": "none"})})
    problem = build_problem(config, dataset, to_fit=False)
    if free := [name for name in problem.model.places if name != "tau_mu"]:
        raise InputError(f"To simulate from a configuration, give {listing(free)} in [fixed]. Or name a run directory.")
    return Fitted(problem, {}, Path(config.run.directory))


def _chunk(places: Places, days: int, length: int, seed: int, first: int) -> Array:
    fitted, rng, count = places.fitted, np.random.default_rng([seed, first]), min(length, days - first)
    values = fitted.draw(int(rng.integers(fitted.size)))
    x = places.mixture.simulate(places.field.simulate(values, count, rng), values, rng)
    return places.to_data(x, places.draw_margins(values, rng))


def _outline(places: Places) -> xr.Dataset:
    sites = places.fitted.problem.dataset.sites
    axes = dict(zip(sites.axes, sites.to_map(places.coordinates).T, strict=True)) | {"threshold": places.threshold}
    units = {"units": units} if (units := places.fitted.problem.dataset.units) else {}
    return xr.Dataset(coords={"site": places.ids} | {name: ("site", own) for name, own in axes.items()}, attrs=units)


def simulate(
    source: RunSource | ConfigSource,
    days: int,
    *,
    output: str | os.PathLike[str] | None = None,
    sites: Any = None,
    grid: float | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> xr.DataArray | None:
    """New days from a run, or from a configuration that fixes every parameter.

    They are at the fitted sites, at other `sites`, or on a `grid` of that spacing. With `output`, a .csv or .nc file,
    they are written there as they are made, and nothing is returned.
    """
    return simulate_with(source, (), days, output, sites, grid, seed, quiet)


def simulate_with(
    source: Any, overrides: Sequence[str], days: int, output: Any, sites: Any, grid: Any, seed: int, quiet: bool
) -> xr.DataArray | None:
    def job(pool: Pool) -> xr.DataArray | None:
        require_count("days", days)
        require_count("seed", seed, 0)
        path = output and output_path(output, Path())
        is_run = isinstance(source, Run) or not (isinstance(source, Mapping) or Path(source).is_file())
        if is_run and overrides:
            raise InputError("--set is for a configuration, and this is a run directory.")
        places = Places.chosen(Fitted.open(source) if is_run else from_given_parameters(source, overrides), sites, grid)
        length = max(1, min(CHUNK_DAYS, CHUNK_NUMBERS // len(places.ids), -(-days // CHUNKS) if is_run else days))
        chunks = pool.map(partial(_chunk, places, days, length, seed), range(0, days, length), "simulating")
        outline = _outline(places)
        if path:
            write_days(path, outline, days, chunks)
            return None
        return xr.DataArray(np.concatenate(list(chunks)), outline.coords, ("day", "site"), "values", outline.attrs)

    return on_every_rank(job, quiet)
