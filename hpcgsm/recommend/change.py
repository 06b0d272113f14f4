"""Chooses the trend and the season that the data call for."""

from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.unsteadiness import Passes
from hpcgsm.config.schema import Config
from hpcgsm.data.calendar import months_of
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.time_covariates import YEAR, covariate
from hpcgsm.problem.build import steady_values
from hpcgsm.problem.change import make_change

SIGNIFICANT = 0.01
STRONG_SEASON, SEASON_LEFT = 0.75, 0.15  # in the variation of the rate of extremes
MOST_HARMONICS, MOST_COVARIATES = 4, 2
MOST_DRY = 0.95  # of a month's values at a site; with more at their lowest, no threshold can follow the season


class Choice(NamedTuple):
    value: int | list[str]
    reason: str


def _passes(config: Config, dataset: Dataset, **margins: object) -> Passes:
    """These are of what is left once those terms have been taken out."""
    trial = config.model_copy(update={"margins": config.margins.model_copy(update={"change": None, **margins})})
    return Passes(config.data.sign * steady_values(dataset, make_change(trial, dataset)), dataset.dates)


def _has_dry_months(config: Config, dataset: Dataset) -> bool:
    values, months = config.data.sign * dataset.values, months_of(dataset.dates)
    is_lowest, is_present = values == np.nanmin(values, axis=0), ~np.isnan(values)
    counts = ((own[months == month].sum(axis=0) for own in (is_lowest, is_present)) for month in np.unique(months))
    return any(np.mean(lowest > MOST_DRY * present) > 0.1 for lowest, present in counts)


def choose_season(config: Config, dataset: Dataset) -> Choice | None:
    """A mild season is left alone, since steady margins give the whole year's levels all the same."""
    passes = Passes(config.data.sign * dataset.values, dataset.dates)
    if not passes.has_years or (season := passes.season()).p_value > SIGNIFICANT or season.variation < STRONG_SEASON:
        return None
    if _has_dry_months(config, dataset):
        return Choice(0, f"{season} But some months are too dry for a threshold to follow that, so it is left out.")
    harmonics = 1 + (len(np.unique(months_of(dataset.dates))) > 6)
    while harmonics < MOST_HARMONICS:
        left = _passes(config, dataset, season=harmonics, trend=[]).season()
        if left.p_value > SIGNIFICANT or left.variation < SEASON_LEFT:
            break
        harmonics += 1
    return Choice(harmonics, f"{season} So the threshold and the tail follow the season, by this many harmonics.")


def choose_trend(config: Config, dataset: Dataset) -> Choice | None:
    """It takes the table's covariates one at a time. The year serves only if none of them does."""
    chosen, reasons, passes = list[str](), list[str](), _passes(config, dataset, trend=[])
    if not passes.has_years:
        return None
    for names in ([name for name in dataset.time_covariates if name != YEAR], [YEAR]):
        while len(chosen) < MOST_COVARIATES and (names := [name for name in names if name not in chosen]):
            tests = [passes.trend(name, covariate(name, dataset.time_covariates, dataset.dates)) for name in names]
            if (best := min(tests, key=lambda own: own.p_value)).p_value * len(tests) > SIGNIFICANT:
                break
            chosen, reasons = [*chosen, best.name], [*reasons, str(best)]
            passes = _passes(config, dataset, trend=chosen) if len(names) > 1 else passes
        if chosen:
            return Choice(chosen, f"{' '.join(reasons)} Answers are for the last year's climate, unless --at says.")
    given = "No time covariate, nor the year, has a clear bearing on the extremes. Name one here to fit it anyway."
    return Choice([], given) if dataset.time_covariates else None
