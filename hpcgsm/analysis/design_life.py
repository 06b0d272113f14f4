"""The chance that a level is passed at least once in a design life whose climate changes (Rootzen and Katz 2013)."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.climate import Climate, climate_of, require_trend
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.region_levels import Question
from hpcgsm.analysis.site_levels import by_period
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, warn
from hpcgsm.data.time_covariates import covariate, joined, read_time_table
from hpcgsm.parallel.pool import Pool
from hpcgsm.problem.build import Problem
from hpcgsm.robust.intervals import percentile_ends


class DesignLife(NamedTuple):
    years: list[str]
    climates: list[Climate]


def read_design_life(problem: Problem, source: Any) -> DesignLife:
    """The table has every year of the life, with the trend's covariates."""
    require_trend(problem, "A design life")
    notes: list[str] = []
    table = read_time_table(source, problem.config.data, notes)
    first, last = (int(end(table.index)[:4]) for end in (min, max))
    years = [f"{year:04d}" for year in range(first, last + 1)]
    known = joined(table, years)
    if absent := sorted(set(years) - {date[:4] for date in table.index}):
        raise InputError(f"The design life runs from {first} to {last}, but its table has no row for {absent[0]}.")
    by_year = {name: covariate(name, known, years, "The design life") for name in problem.config.margins.trend}
    climates = [climate_of(problem, dict(row)) for _, row in pd.DataFrame(by_year).iterrows()]
    for text in (*notes, *[own.warnings[0] for own in climates if own.beyond][-1:]):
        warn(text)
    return DesignLife(years, climates)


def _at_draw(
    sites: PredictionSites, life: DesignLife, levels: Array, rows: Array | float, count: int, number: int
) -> Array:
    """Gives the chances (2, periods, sites) at the margins' estimates, and then at one of the intervals' draws."""
    fitted, rng = sites.fitted, np.random.default_rng(number)
    draws = (
        fitted.model.margins.with_estimates(fitted.spread_draw(number, count)),
        sites.draw_uncertain(number, count, rng),
    )
    years = [sites.in_climate(own) for own in life.climates]
    never = [sum(np.log1p(-year.chances(levels, own)).mean(axis=-2) for year in years) for own in draws]
    return -np.expm1(rows * np.array(never))


def life_chances(pool: Pool, question: Question, life: DesignLife, table: pd.DataFrame) -> dict[str, Any]:
    """Gives further columns for the sites' table. Without an extremal index, the days are taken to be independent."""
    sites, count, draws = PredictionSites.of_fit(question.fitted), len(question.periods), question.draws
    index = table["extremal_index"].to_numpy()[:count, None] if "extremal_index" in table else 1.0
    work = partial(_at_draw, sites, life, by_period(table, count), index * question.rows_a_year, draws)
    found = np.array(list(pool.map(work, range(draws), "design life"))).mT.reshape(draws, 2, -1)
    replicates, estimate = sites.fitted.replicates, found[:, 0].mean(axis=0)
    ends = percentile_ends(replicates, found[:, 1]) if replicates else np.quantile(found[:, 1], [0.025, 0.975], axis=0)
    outside = ", outside the record" * any(own.beyond for own in life.climates)
    return {
        "life": f"{life.years[0]}-{life.years[-1]}{outside}",
        "life_chance": estimate,
        "life_chance_lower": np.minimum(ends[0], estimate),
        "life_chance_upper": np.maximum(ends[1], estimate),
    }
