"""A fitted model at some of its sites, or at new ones."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.data.dataset import MOST_SQUARED_SITES, load_sites
from hpcgsm.data.readers.records import MOST_SITES
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.vecchia import nearest_neighbour_form
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.problem.build import mixture_at


def site_numbers(fitted: Fitted, ids: Sequence[str]) -> Indices:
    known = {site: number for number, site in enumerate(fitted.problem.dataset.sites.ids)}
    for site in map(str, ids):
        if site not in known:
            raise InputError(f"The fit has no site {site!r}. {suggestion(site, known)}")
    return np.array([known[str(site)] for site in ids], dtype=np.intp)


def _beyond_reach(fitted: Fitted, coordinates: Array) -> Any:
    if not (knots := fitted.problem.knots):
        return np.zeros(len(coordinates), dtype=bool)
    radius = np.min(fitted.problem.model.mixture.basis.radius_in({**fitted.problem.model.fixed, **fitted.parameters}))
    return KDTree(knots.coordinates).query(coordinates)[0] >= radius


class PredictionSites:
    """These are the sites at which an answer is wanted, with the model's three parts there."""

    def __init__(self, fitted: Fitted, table: pd.DataFrame, own: Indices | None, source: str) -> None:
        """`own` has the numbers of fitted sites, and is None for new ones."""
        self.fitted, self.table, self.own = fitted, table, own
        self.ids: list[str] = list(table.index)
        sites, covariates = fitted.problem.dataset.sites, fitted.problem.config.margins.covariates
        if own is not None:
            self.coordinates, self._interpolation = sites.coordinates[own], Interpolation.to_fitted(own)
            return
        self.coordinates = sites.locate(table, source)
        if (far := _beyond_reach(fitted, self.coordinates)).any():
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
    def on_grid(cls, fitted: Fitted, spacing: float) -> Self:
        """Lays a grid over the sites' bounding box, as far as the knots reach."""
        sites = fitted.problem.dataset.sites
        low, high = sites.coordinates.min(axis=0), sites.coordinates.max(axis=0)
        if not spacing > 0 or np.prod((high - low) / spacing + 1) > MOST_SITES:
            raise InputError(f"The grid's spacing must be above 0, and give at most {MOST_SITES:,} points.")
        axes = [np.arange(start, end + spacing / 2, spacing) for start, end in zip(low, high, strict=True)]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        points = points[~_beyond_reach(fitted, points)]
        table = pd.DataFrame(sites.to_map(points), [f"g{i + 1}" for i in range(len(points))], list(sites.axes))
        return cls(fitted, table, None, "the grid (give a file of sites, which can have covariates)")

    @classmethod
    def chosen(cls, fitted: Fitted, sites: Any, grid: float | None) -> Self:
        if sites is not None and grid is not None:
            raise InputError("Give new sites or a grid, not both.")
        if sites is not None:
            table, source = load_sites(sites, fitted.problem.config.data.model_copy(update={"sites_sheet": None}))
            return cls(fitted, table, None, source)
        return cls.of_fit(fitted) if grid is None else cls.on_grid(fitted, grid)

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

    def _in_units(self, standardised: Array) -> Array:
        censored = self.fitted.problem.censored
        return (
            self._interpolation.interpolate(censored.centre)
            + self.fitted.sign * np.exp(self._interpolation.interpolate(np.log(np.abs(censored.spread)))) * standardised
        )

    @cached_property
    def threshold(self) -> Array:
        """These are the thresholds (sites,), in the data's units."""
        threshold = self.fitted.problem.censored.observed.threshold
        return self._in_units(self._interpolation.interpolate(threshold))

    @cached_property
    def _rounding(self) -> float:
        """Rounding can put a value this far from the threshold that stands for it, in whatever units."""
        return 1e-12 * float(np.abs(self.threshold[np.isfinite(self.threshold)]).max(initial=0))

    def exceeds(self, y: Array) -> Mask:
        """Tells whether each value (..., sites) lies beyond its threshold."""
        return self.passes(y, self.threshold + self.fitted.sign * self._rounding)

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

    def to_data(self, x: Array, values: Values) -> Array:
        """Takes X, as (days, sites), to the data's units."""
        return self._in_units(self._margins.to_data(x, self.mixture, values))

    def upper_quantile(self, above: Array, values: Values) -> Array:
        """Gives the levels (levels, sites) exceeded with the probabilities `above`, which broadcast to that shape."""
        above = np.broadcast_to(above, (len(above), len(self.ids)))
        return self._in_units(self._margins.upper_quantile(above, self.mixture, values))
