"""A fitted model at some of its sites, or at new ones."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from hpcgsm.analysis.climate import Climate
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.places import beyond_reach, new_places
from hpcgsm.analysis.seasonal import level_of_year
from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.data.calendar import months_at
from hpcgsm.data.dataset import MOST_SQUARED_SITES
from hpcgsm.model.change.change import AT_ESTIMATE, Change
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.vecchia import nearest_neighbour_form
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.margins.bulk import MONTH
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.problem.build import mixture_at

ROUNDING = 1e-12


def site_numbers(fitted: Fitted, ids: Sequence[str]) -> Indices:
    known = {site: number for number, site in enumerate(fitted.problem.dataset.sites.ids)}
    for site in map(str, ids):
        if site not in known:
            raise InputError(f"The fit has no site {site!r}. {suggestion(site, known)}")
    return np.array([known[str(site)] for site in ids], dtype=np.intp)


class PredictionSites:
    """These are the sites at which an answer is wanted, with the model's three parts there.

    Where the margins change, it also has the times for which the answer is wanted. Its days go through those in turn.
    At first they stand for the record's last year.
    """

    def __init__(self, fitted: Fitted, table: pd.DataFrame, own: Indices | None, source: str) -> None:
        """`own` has the numbers of fitted sites, and is None for new ones."""
        self.fitted, self.table, self.own = fitted, table, own
        self.ids: list[str] = list(table.index)
        change = fitted.problem.change
        self.times = change.terms.year(change.terms.latest) if change else None
        """These are the terms (times, terms). With None, the values are steady ones."""
        sites, covariates = fitted.problem.dataset.sites, fitted.problem.config.margins.covariates
        if own is not None:
            self.coordinates, self._interpolation = sites.coordinates[own], Interpolation.to_fitted(own)
            return
        self.coordinates = sites.locate(table, source)
        if (far := beyond_reach(fitted, self.coordinates)).any():
            raise InputError(
                f"No knot reaches {listing(table.index[far])} of {source}, so the model says nothing there."
            )
        designs = sites.design(covariates, table, source), sites.design(covariates)
        self._interpolation = Interpolation.to_new(
            self.coordinates, designs[0], sites.coordinates, designs[1], sites.diameter
        )

    @classmethod
    def of_fit(cls, fitted: Fitted, own: Indices | None = None) -> Self:
        sites = fitted.problem.dataset.sites
        own = np.arange(len(sites.ids)) if own is None else own
        return cls(fitted, sites.table.iloc[own], own, sites.source)

    @classmethod
    def chosen(cls, fitted: Fitted, sites: Any, grid: float | None) -> Self:
        places = new_places(fitted, sites, grid)
        return cls.of_fit(fitted) if places is None else cls(fitted, places.table, None, places.source)

    def on(self, times: Array | None) -> Self:
        moved = copy(self)
        moved.times = times
        return moved

    def from_day(self, first: int) -> Self:
        """Gives them with their times starting so many later."""
        return self if self.times is None else self.on(np.roll(self.times, -first, axis=0))

    def in_climate(self, climate: Climate, every_day: bool = False) -> Self:
        change = self.fitted.problem.change
        return self.on(change.terms.year(climate.covariates, every_day)) if change else self

    def on_days_of_record(self, rows: Indices) -> Self:
        change = self.fitted.problem.change
        return self.on(change.terms.record[rows]) if change else self

    @cached_property
    def _change(self) -> Change:
        assert self.fitted.problem.change is not None
        return self.fitted.problem.change.at(self._interpolation)

    def from_steady(self, steady: Array, values: Values = AT_ESTIMATE) -> Array:
        """Takes steady values (..., days, sites) to those of each day's own time."""
        if self.times is None:
            return steady
        return self._change.from_steady(steady, self.times[np.arange(steady.shape[-2]) % len(self.times)], values)

    @cached_property
    def mixture(self) -> Mixture:
        return mixture_at(self.fitted.problem, self.coordinates)

    @cached_property
    def field(self) -> Field:
        problem = self.fitted.problem
        if np.array_equal(self.coordinates, problem.model.field.coordinates):
            return problem.model.field
        if len(self.ids) > MOST_SQUARED_SITES and problem.model.field.is_dense:
            if problem.model.field.is_matern:
                return nearest_neighbour_form(problem.model.field).at(self.coordinates)
            raise InputError(f"A dense field takes at most {MOST_SQUARED_SITES:,} sites, not {len(self.ids):,}.")
        return problem.model.field.at(self.coordinates)

    @cached_property
    def _margins(self) -> Margins:
        return self.fitted.model.margins.at(self._interpolation)

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        censored, interpolate = self.fitted.problem.censored, self._interpolation.interpolate
        return interpolate(censored.centre), self.fitted.sign * np.exp(interpolate(np.log(np.abs(censored.spread))))

    def _in_units(self, standardised: Array) -> Array:
        return self._units[0] + self._units[1] * standardised

    @cached_property
    def _steady_threshold(self) -> Array:
        return self._in_units(self._interpolation.interpolate(self.fitted.problem.censored.observed.threshold))

    def thresholds(self, days: int) -> Array:
        """Gives each day's, as (days, sites), in the data's units."""
        return self.from_steady(np.broadcast_to(self._steady_threshold, (days, len(self.ids))))

    @property
    def threshold(self) -> Array:
        """These are the thresholds (sites,), at the time when each is most extreme."""
        sign = self.fitted.sign
        return sign * np.max(sign * self.thresholds(1 if self.times is None else len(self.times)), axis=0)

    def _beyond(self, y: Array, threshold: Array) -> Mask:
        """Rounding can put a value a little way from the threshold that stands for it, in whatever units."""
        rounding = ROUNDING * float(np.abs(self._steady_threshold[np.isfinite(self._steady_threshold)]).max(initial=0))
        return self.passes(y, threshold + self.fitted.sign * rounding)

    def exceeds(self, y: Array) -> Mask:
        """Tells whether each value (..., days, sites) lies beyond its day's threshold."""
        return self._beyond(y, self.thresholds(y.shape[-2]))

    def always_exceeds(self, levels: Array) -> Mask:
        """Tells whether each level (..., sites) lies beyond its threshold at every time."""
        return self._beyond(levels, self.threshold)

    def passes(self, y: Array, level: Array | float) -> Mask:
        """Tells whether each value lies above the level, or for minima below it."""
        return y > level if self.fitted.sign > 0 else y < level

    def worded(self, text: str) -> str:
        """Takes a label that is written for maxima, and for minima exchanges its "above" and "below"."""
        other = {"above": "below", "below": "above"}
        return text if self.fitted.sign > 0 else re.sub("above|below", lambda word: other[word[0]], text)

    @cached_property
    def map_coordinates(self) -> dict[str, Array]:
        """These are lon and lat, or x and y, as the user gave them."""
        sites = self.fitted.problem.dataset.sites
        return dict(zip(sites.axes, sites.as_given(self.table, sites.source).T, strict=True))

    def draw_margins(self, values: Values, rng: np.random.Generator, has_first_stage: bool = False) -> Values:
        """Gives the values that the next two methods take, with a draw of what the fit leaves open of the margins.

        `has_first_stage` says that they hold the first stage of any replicates already, so that it is not drawn again.
        """
        fitted = self.fitted
        stage = fitted.replicates.first_stage if fitted.replicates and has_first_stage else {}
        varied = {*fitted.parameters, *stage}
        return fitted.model.margins.draw_at(self._interpolation, values, varied, rng)

    def draw_uncertain(self, number: int, count: int, rng: np.random.Generator) -> Values:
        return self.draw_margins(self.fitted.uncertain_draw(number, count), rng, has_first_stage=True)

    def at_estimates(self, values: Values | None = None) -> Values:
        """Gives the values that those methods take, with the margins at their estimates. By default all else is too."""
        margins = self.fitted.model.margins
        values = margins.with_estimates(values or self.fitted.centre)
        return margins.draw_at(self._interpolation, values, values, np.random.default_rng(0))

    def _with_months(self, values: Values, rows: int) -> Values:
        """Below the threshold, margins that follow the season have a law for each month."""
        change = self.fitted.problem.change
        if self.times is None or change is None or not change.terms.has_season:
            return values
        return {**values, MONTH: months_at(change.terms.phases(self.times))[np.arange(rows) % len(self.times), None]}

    def _possible(self, y: Array) -> Array:
        """An amount that the record's own law gives is never negative, and a dry day is exactly 0."""
        if not self.fitted.problem.keeps_amounts_positive:
            return y
        return np.where(y < ROUNDING * np.abs(self._units[0]), 0.0, y)

    def _finished(self, standardised: Array, values: Values) -> Array:
        return self._possible(self.from_steady(self._in_units(standardised), values))

    def to_data(self, x: Array, values: Values) -> Array:
        """Takes X, as (days, sites), to the data's units."""
        return self._finished(self._margins.to_data(x, self.mixture, self._with_months(values, len(x))), values)

    def for_many_days(self, values: Values) -> Callable[[Array, "PredictionSites"], Array]:
        """Gives a faster `to_data` for these values. Its second argument is these sites, at any times."""
        convert = self._margins.for_many_days(self.mixture, values, len(self.ids))
        return lambda x, sites: sites._finished(convert(x, sites._with_months(values, len(x))), values)

    def to_steady(self, y: Array, values: Values = AT_ESTIMATE) -> Array:
        """Gives what levels (..., sites) are at each time on the scale of the fit, as (..., times, sites)."""
        by_time = y[..., None, :]
        steady = by_time if self.times is None else self._change.to_steady(by_time, self.times, values)
        return (steady - self._units[0]) / self._units[1]

    def chances(self, levels: Array, values: Values) -> Array:
        """Gives the probabilities (..., times, sites) of passing levels (..., sites) at each time."""
        steady = self.to_steady(levels, values)
        rows = steady.reshape(-1, len(self.ids))
        return self._margins.survival(rows, self.mixture, self._with_months(values, len(rows))).reshape(steady.shape)

    def upper_quantile(self, above: Array, values: Values) -> Array:
        """Gives the levels (levels, sites) exceeded with the probabilities `above`, which broadcast to that shape.

        Each probability is the mean over the times.
        """
        above = np.broadcast_to(above, (len(above), len(self.ids)))
        count = 1 if self.times is None else len(self.times)
        of_rows = self._with_months(values, len(above) * count)
        standardised = self._margins.upper_quantile(np.repeat(above, count, axis=0), self.mixture, of_rows)
        by_time = self._finished(standardised.reshape(len(above), count, -1), values)
        return level_of_year(lambda own: self.chances(own, values).mean(axis=-2), above, by_time, self.fitted.sign)
