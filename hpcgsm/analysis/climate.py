"""The climate for which an answer is wanted: a value of each of the trend's covariates."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.data.calendar import phases_of
from hpcgsm.problem.build import Problem

OUTSIDE = "climate outside the record"


class Climate(NamedTuple):
    covariates: dict[str, float]
    label: str
    beyond: list[str]
    """It describes each covariate that lies outside the record."""

    @property
    def warnings(self) -> list[str]:
        text = f"The climate lies outside the record, with {listing(self.beyond)}. The trend may not hold so far."
        return [text] * bool(self.beyond)


def require_trend(problem: Problem, wanted: str) -> None:
    if not problem.config.margins.trend:
        raise InputError(
            f"{wanted} needs a fit with a trend, and this one has none. Set margins.trend to time covariates or to "
            '["year"], and fit again.'
        )


def climate_of(problem: Problem, given: Mapping[str, float] | None, name: str = "at") -> Climate:
    """Any covariate that is not given has its value in the record's last year."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f'{name} takes a mapping such as {{"gmst": 1.2}}, not {given!r}.')
    if given:
        require_trend(problem, "Choosing a climate")
    if problem.change is None:
        return Climate({}, "", [])
    terms = problem.change.terms
    for key, value in (given or {}).items():
        if key not in terms.names:
            raise InputError(f"The fit's trend has no covariate {key!r}. {suggestion(str(key), terms.names)}")
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{key} must be a number, not {value!r}.")
    covariates = terms.latest | {key: float(own) for key, own in (given or {}).items()}
    label = " ".join(f"{key}={own:.6g}" for key, own in covariates.items())
    label += " (the record's last year)" * bool(label and not given)
    return Climate(covariates, label, list(terms.beyond(covariates)))


def record_in(problem: Problem, climate: Climate) -> Array:
    """Gives the record's values as they would have been in that climate, each at its own time of the year."""
    if not ((change := problem.change) and climate.covariates):
        return problem.dataset.values
    return change.from_steady(
        problem.steady_values, change.terms.on(climate.covariates, phases_of(problem.dataset.dates))
    )


def trend_by_site(problem: Problem) -> xr.Dataset:
    """Gives the change in each site's threshold or location, and in its log scale, for a unit of each covariate.

    For amounts the first is that of the logarithm. Its standard deviation is the robust one.
    """
    change, dimensions = problem.change, ("time_covariate", "site")
    assert change is not None
    rows, units = slice(1, 1 + len(change.terms.names)), change.terms.unit[:, None]
    rng, estimate = np.random.default_rng(0), change.shaped(change.error.estimate)[:, rows] / units
    hidden = np.mean([np.square(change.error.hidden(rng)) for _ in range(200)], axis=0)
    variance = np.square(problem.blocks.centred(change.error.influence)).sum(axis=0) + hidden
    of_level = {"of": "logarithm" if change.is_amount else "level"}
    return xr.Dataset(
        {
            "trend": (dimensions, estimate[0], of_level),
            "trend_sd": (dimensions, np.sqrt(change.shaped(variance)[0, rows]) / units, of_level),
            "trend_of_log_scale": (dimensions, estimate[1]),
        },
        {"time_covariate": change.terms.names},
    )
