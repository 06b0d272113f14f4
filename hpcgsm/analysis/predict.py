"""Conditional simulation, by Algorithm 1 of Dell'Oro, Gaetan and Opitz.

The sampler's latent kernel draws S and R given the day's values, and kriging then draws Z at the new sites.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.analysis.climate import Climate, climate_of
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_SAMPLES, require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites, site_numbers
from hpcgsm.analysis.record import warn_of_negatives, warn_of_record
from hpcgsm.analysis.site_levels import BELOW, site_levels, usable_periods
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.data.calendar import require_days_a_year
from hpcgsm.data.dataset import MOST_SQUARED_SITES
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.conditional import day_chains
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.vecchia import nearest_neighbour_form
from hpcgsm.model.model import Model
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.store.destinations import OutputOrNot
from hpcgsm.store.names import PREDICTIONS
from hpcgsm.store.tables import write_netcdf, write_table

DRAWS = 50  # of the parameters. The samples of each come from separate chains.
MOVES = 4
TILE_ROWS, TILE_NUMBERS, TILE_VALUES = 1000, 10_000_000, 2_000_000
SCENARIO_DRAWS = 100
SAMPLE_COPIES, CHAIN_NUMBERS, ROW_NUMBERS = 4, 40, 50  # in memory: of a sample, for a chain's site, and for a row


def _on_some(prediction_sites: PredictionSites, days: Indices) -> PredictionSites:
    return prediction_sites if prediction_sites.times is None else prediction_sites.on(prediction_sites.times[days])


@dataclass(frozen=True)
class Conditional:
    prediction_sites: PredictionSites
    given: Array
    """These are the values (days, fitted sites), on the scale that the model is fitted on."""
    is_scenario: bool
    chains: int
    seed: int

    @cached_property
    def _joint_field(self) -> Field:
        field, new = self.prediction_sites.fitted.problem.model.field, self.prediction_sites.coordinates
        is_large = field.sites + len(new) > MOST_SQUARED_SITES
        return (nearest_neighbour_form(field) if is_large else field).extended(new)

    def _at_prediction_sites(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        if self.prediction_sites.own is not None:
            return z[:, self.prediction_sites.own]
        return self._joint_field.draw_rest(z, values, rng)

    def _conditioning_values(self, model: Model, observed: Observations, number: int) -> Values:
        """Gives the parameters under which the given values are taken to X.

        A replicate's margins can end short of a value that the record holds, and then the model's own stand in.
        """
        fitted = self.prediction_sites.fitted
        own = fitted.model.margins.with_estimates(fitted.spread_draw(number, DRAWS))
        if not fitted.replicates:
            return own
        robust = {**own, **fitted.uncertain_draw(number, DRAWS)}
        highest = np.fmax(np.fmax.reduce(observed.values), observed.threshold)
        lowest = np.fmax(np.fmin.reduce(observed.values), observed.threshold)
        ends = np.array([lowest, highest])
        if np.isfinite(model.margins.to_x(ends, model.mixture, robust))[np.isfinite(ends)].all():
            return robust
        return {name: value if np.ndim(value) else robust[name] for name, value in own.items()}

    def __call__(self, days: Indices) -> Array:
        """Gives draws (samples, days, prediction sites), in the data's units."""
        prediction_sites, fitted, rng = (
            _on_some(self.prediction_sites, days),
            self.prediction_sites.fitted,
            np.random.default_rng([self.seed, days[0]]),
        )
        censored = fitted.problem.censored
        observed = Observations(np.tile(self.given[days], (self.chains, 1)), censored.observed.threshold)
        # A scenario can lie beyond the record, where ranks have nothing to say.
        model = fitted.model if self.is_scenario else fitted.problem.model
        draws = [self._conditioning_values(model, observed, number) for number in range(DRAWS)]
        chains, found = day_chains(model, observed, draws[0], rng), []
        for number, values in enumerate(draws):
            (latents,), (z,) = chains.sample(values, 1, MOVES)
            x = prediction_sites.mixture.mix(latents, self._at_prediction_sites(z, values, rng), values)
            # A new site's own margin is unknown, so each chain draws one.
            uncertain = fitted.uncertain_draw(number, DRAWS)
            found += [
                prediction_sites.to_data(own, prediction_sites.draw_margins(uncertain, rng, has_first_stage=True))
                for own in np.split(x, self.chains)
            ]
        if prediction_sites.own is None:
            return np.array(found)
        steady = (censored.centre + censored.spread * self.given[days])[:, prediction_sites.own]
        given, threshold = prediction_sites.from_steady(steady), prediction_sites.thresholds(len(days))
        is_exact = observed.exceeds[: len(days), prediction_sites.own]
        short = np.where(prediction_sites.passes(np.array(found), threshold), threshold, found)
        return np.where(is_exact, given, np.where(np.isnan(given), found, short))


def rows_of(fitted: Fitted, days: Sequence[Any]) -> tuple[Indices, list[str]]:
    dataset = fitted.problem.dataset
    labels = dataset.dates or [str(row + 1) for row in range(len(dataset.values))]
    rows: list[int] = []
    for day in days:
        text = str(day).removesuffix(" 00:00:00")
        found = [i for i, own in enumerate(labels) if text in (own, "all") or own.startswith((f"{text}-", f"{text} "))]
        if not found:
            raise InputError(f"The data have no day {text!r}. Theirs are written from {labels[0]} to {labels[-1]}.")
        rows += found
    rows = list(dict.fromkeys(rows))
    return np.array(rows, dtype=np.intp), [labels[row] for row in rows]


def _scenario(
    pool: Pool, fitted: Fitted, scenario: Mapping[str, Any], climate: Climate, year: float | None, seed: int
) -> tuple[Array, Array | None]:
    """Gives it as one day (1, sites) on the scale of the fit, with the terms of that day where the margins change.

    That day is the one of the year on which its values are least rare.
    """
    day = np.full(fitted.problem.model.field.sites, np.nan)
    for site, wanted in zip(site_numbers(fitted, list(scenario)), scenario.values(), strict=True):
        match = re.fullmatch(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?) *(y|years?)?", str(wanted).strip().lower())
        if match is None:
            raise InputError(f'A scenario gives a site a value such as 80, or a period such as "100y", not {wanted!r}.')
        day[site] = float(match[1])
        if match[2]:
            year, alone = (
                fitted.days_per_year(year),
                PredictionSites.of_fit(fitted, np.array([site])).in_climate(climate),
            )
            day[site] = site_levels(pool, alone, usable_periods([day[site]], year), year, SCENARIO_DRAWS, seed)[
                "estimate"
            ][0]
    everywhere = PredictionSites.of_fit(fitted).in_climate(climate)
    if everywhere.times is None:
        return (day[None] - fitted.problem.censored.centre) / fitted.problem.censored.spread, None
    chances = everywhere.chances(day, fitted.model.margins.with_estimates(fitted.spread_draw(0, 1)))
    likeliest = [np.argmax(np.nansum(np.log(chances + 1e-300), axis=1))]
    return everywhere.to_steady(day)[likeliest], everywhere.times[likeliest]


def _summarize(
    samples: Array, prediction_sites: PredictionSites, days: list[str], interval: float, levels: Sequence[float]
) -> pd.DataFrame:
    table = pd.MultiIndex.from_product([days, prediction_sites.ids], names=["day", "site"]).to_frame(index=False)
    quantiles = np.quantile(samples, [0.5, (1 - interval) / 2, (1 + interval) / 2], axis=0).reshape(3, -1)
    table[["median", "lower", "upper"]] = quantiles.T
    threshold = prediction_sites.thresholds(len(days)).ravel()
    table["threshold"] = np.where(np.isfinite(threshold), threshold, np.nan)
    above = prediction_sites.exceeds(samples).mean(axis=0).ravel()
    table[prediction_sites.worded("p_above_threshold")] = np.where(np.isfinite(threshold), above, np.nan)
    for level in levels:
        table[prediction_sites.worded(f"p_above_{level:g}")] = (
            prediction_sites.passes(samples, level).mean(axis=0).ravel()
        )
    coordinates = {name: np.tile(own, len(days)) for name, own in prediction_sites.map_coordinates.items()}
    return table.assign(
        flag=np.where(above < 0.5, prediction_sites.worded(BELOW), ""),
        units=prediction_sites.fitted.problem.dataset.units,
        **coordinates,
    )


def _require_room(samples: int, days: int, prediction_sites: PredictionSites, keeps_samples: bool) -> None:
    """One day's samples and chains are held whole, and so are the table and any samples that are kept."""
    sites = prediction_sites.fitted.problem.model.field.sites
    of_one_day = samples * (SAMPLE_COPIES * len(prediction_sites.ids) + CHAIN_NUMBERS * sites / DRAWS)
    of_every_day = days * len(prediction_sites.ids) * (ROW_NUMBERS + keeps_samples * 2 * samples)
    require_memory(of_one_day + of_every_day, "Ask for fewer samples, days or sites.")


def predict(
    run: RunSource,
    days: Sequence[Any] = (),
    *,
    sites: Any = None,
    grid: float | None = None,
    hold_out: Sequence[str] = (),
    scenario: Mapping[str, float | str] | None = None,
    at: Mapping[str, float] | None = None,
    levels: Sequence[float] = (),
    interval: float = 0.9,
    intervals: str = "robust",
    samples: int = 1000,
    days_per_year: float | None = None,
    output: OutputOrNot = None,
    samples_output: str | os.PathLike[str] | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> pd.DataFrame:
    """Medians, intervals and chances of exceedance, given the values of some days or else a scenario.

    By default they are at all the fitted sites.

    Args:
        run: The run directory, or the `Run` that `fit` gave.
        days: The days of the record to condition on. Each is a date, a month, a year or `"all"`.
        sites: New places, as a table with the fit's covariates (a file or a DataFrame), or as a .tif or .nc raster of
            them.
        grid: The spacing of a grid of new places, in km or in units of x and y. It can take its covariates from a
            raster.
        hold_out: Fitted sites whose own values are ignored, and then predicted.
        scenario: Values at some sites, by id. Each is a number, or a return period such as `"100y"`.
        at: With a trend, the climate of a scenario, such as `{"gmst": 1.2}`. A day of the record has its own.
        levels: Each of these levels gets a column, with the chance of passing it.
        interval: The probability that lies between `lower` and `upper`.
        intervals: `"robust"` allows for dependence between days and for a wrong model, and `"model"` does not.
        samples: The number of simulations of each day.
        days_per_year: The rows in a year. By default the dates give it.
        output: A .csv or .nc file. By default it is `predictions.csv` in the run. With False, nothing is written.
        samples_output: A .nc file in which to keep the simulations themselves.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
    """
    days = [days] if isinstance(days, str) else days
    hold_out = [hold_out] if isinstance(hold_out, str) else hold_out

    def job(pool: Pool) -> pd.DataFrame:
        require_count("samples", samples, most=MOST_SAMPLES)
        require_count("seed", seed, 0)
        require_days_a_year(days_per_year)
        if bool(len(days)) == bool(scenario):
            raise InputError("Give either days or a scenario.")
        if at and not scenario:
            raise InputError("A day of the record has its own climate. --at is for a scenario.")
        if not 0 < interval < 1:
            raise InputError(f"The interval must be between 0 and 1, not {interval}.")
        if samples_output and Path(samples_output).suffix != ".nc":
            raise InputError(f"{samples_output} must end in .nc.")
        opened = as_run(run)
        destinations = destinations_of([opened], sites)
        path = destinations.unless_false(output, opened.directory / PREDICTIONS)
        samples_path = destinations.named(samples_output) if samples_output else None
        fitted = Fitted.open(opened, intervals, pool.spread)
        warn_of_record(fitted)
        censored, hidden = fitted.problem.censored, site_numbers(fitted, hold_out)
        is_held_out = len(hidden) and sites is None and grid is None
        prediction_sites = (
            PredictionSites.of_fit(fitted, hidden) if is_held_out else PredictionSites.chosen(fitted, sites, grid)
        )
        total = len(censored.centre) + len(prediction_sites.ids) * (prediction_sites.own is None)
        if total > MOST_SQUARED_SITES and not fitted.problem.model.field.is_matern:
            raise InputError(f"This field predicts at most {MOST_SQUARED_SITES:,} sites, the fitted ones included.")
        if scenario:
            climate = climate_of(fitted.problem, at)
            for text in climate.warnings:
                warn(text)
            labels, (given, times) = ["scenario"], _scenario(pool, fitted, scenario, climate, days_per_year, seed)
            prediction_sites = prediction_sites.on(times)
        else:
            rows, labels = rows_of(fitted, days)
            given, prediction_sites = censored.observed.values[rows], prediction_sites.on_days_of_record(rows)
        given[:, hidden] = np.nan
        _require_room(samples, len(given), prediction_sites, bool(samples_path))

        chains = -(-samples // DRAWS)
        most_rows = min(TILE_ROWS, TILE_VALUES // len(censored.centre))
        length = max(1, min(most_rows // chains, TILE_NUMBERS // (chains * DRAWS * len(prediction_sites.ids))))
        tiles = np.array_split(np.arange(len(given)), -(-len(given) // length))
        tables, kept = [], []
        for tile, found in zip(
            tiles,
            pool.map(Conditional(prediction_sites, given, bool(scenario), chains, seed), tiles, "predicting"),
            strict=True,
        ):
            named = [labels[day] for day in tile]
            tables.append(_summarize(found, _on_some(prediction_sites, tile), named, interval, levels))
            kept += [found.astype(np.float32)] * bool(samples_output)
        table = pd.concat(tables, ignore_index=True)
        if path:
            write_table(path, table)
        warn_of_negatives(fitted, (table["lower"] < 0).any() or any(own.min() < 0 for own in kept))
        if samples_path:
            content = ("sample", "day", "site"), np.concatenate(kept, axis=1), {"units": fitted.problem.dataset.units}
            by_site = {name: ("site", own) for name, own in prediction_sites.map_coordinates.items()}
            write_netcdf(
                samples_path, xr.Dataset({"values": content}, {"day": labels, "site": prediction_sites.ids, **by_site})
            )
        return table

    return on_every_rank(job, quiet)
