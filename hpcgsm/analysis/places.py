"""A fitted model at some of its sites, or at new ones."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.data.dataset import MOST_SQUARED_SITES, load_sites
from hpcgsm.data.readers.records import MOST_SITES
from hpcgsm.model.fields.base import Field
from hpcgsm.model.margins.copula import CopulaMargins
from hpcgsm.model.margins.families import Gpd
from hpcgsm.model.margins.linear import LinearMargins
from hpcgsm.model.margins.parametric import ParametricMargins
from hpcgsm.model.margins.tailed import TailedRanks
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import NEAR
from hpcgsm.problem.build import field_at, mixture_at

NEIGHBOURS = 4


def site_numbers(fitted: Fitted, ids: Sequence[str]) -> Indices:
    known = {site: number for number, site in enumerate(fitted.problem.dataset.sites.ids)}
    for site in map(str, ids):
        if site not in known:
            raise InputError(f"The fit has no site {site!r}. {suggestion(site, known)}")
    return np.array([known[str(site)] for site in ids], dtype=np.intp)


def _beyond_reach(fitted: Fitted, coordinates: Array) -> Any:
    if not (knots := fitted.problem.knots):
        return np.zeros(len(coordinates), dtype=bool)
    radius = np.min({**fitted.problem.model.fixed, **fitted.parameters}["radius"])
    return KDTree(knots.coordinates).query(coordinates)[0] >= radius


class Places:
    """A new site's margin is a regression on the covariates, plus the nearest sites' residuals by inverse distance."""

    def __init__(self, fitted: Fitted, table: pd.DataFrame, own: Indices | None, source: str) -> None:
        """`own` has the numbers of fitted sites, and is None for new ones."""
        self.fitted, self.table, self.own = fitted, table, own
        self.ids: list[str] = list(table.index)
        sites, covariates = fitted.problem.dataset.sites, fitted.problem.config.margins.covariates
        if own is not None:
            self.coordinates, self._near, self._weights = sites.coordinates[own], own[:, None], np.ones((len(own), 1))
            return
        self.coordinates = sites.locate(table, source)
        if (far := _beyond_reach(fitted, self.coordinates)).any():
            raise InputError(
                f"No knot reaches {listing(table.index[far])} of {source}, so the model says nothing there."
            )
        distance, self._near = KDTree(sites.coordinates).query(
            self.coordinates, [*range(1, min(NEIGHBOURS, len(sites.ids)) + 1)]
        )
        self._weights = (distance + 1e-9 * sites.diameter) ** -2.0
        self._weights /= self._weights.sum(axis=1, keepdims=True)
        self._design, self._fitted_design = sites.design(covariates, table, source), sites.design(covariates)

    @classmethod
    def of_fit(cls, fitted: Fitted, own: Indices | None = None) -> Self:
        sites = fitted.problem.dataset.sites
        own = np.arange(len(sites.ids)) if own is None else own
        return cls(fitted, sites.table.iloc[own], own, sites.source)

    @classmethod
    def on_grid(cls, fitted: Fitted, spacing: float) -> Self:
        """Over the sites' bounding box, as far as the knots reach."""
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
        if len(self.ids) > MOST_SQUARED_SITES and not problem.mesh:
            raise InputError(f"A dense field takes at most {MOST_SQUARED_SITES:,} sites, not {len(self.ids):,}.")
        return field_at(problem, self.coordinates)

    def _blend(self, by_site: Array) -> Array:
        return np.vecdot(self._weights, by_site[self._near])

    def carry(self, by_site: Array) -> Array:
        if self.own is not None or not np.isfinite(by_site).all():
            return self._blend(by_site)
        slopes = np.linalg.lstsq(self._fitted_design, by_site)[0]
        return self._design @ slopes + self._blend(by_site - self._fitted_design @ slopes)

    def _in_units(self, standardised: Array) -> Array:
        censored = self.fitted.problem.censored
        return self.carry(censored.centre) + np.exp(self.carry(np.log(censored.spread))) * standardised

    @cached_property
    def threshold(self) -> Array:
        """In the data's units."""
        threshold = self.fitted.problem.censored.observed.threshold
        return self._in_units(self.carry(threshold))

    @cached_property
    def _rounding(self) -> float:
        """How far rounding can put a value from the threshold that stands for it, in whatever units."""
        return 1e-12 * float(np.abs(self.threshold[np.isfinite(self.threshold)]).max(initial=0))

    def exceeds(self, y: Array) -> Mask:
        """Whether each value, with the sites on the last axis, lies above its threshold."""
        return y > self.threshold + self._rounding

    @cached_property
    def map_coordinates(self) -> dict[str, Array]:
        """lon and lat, or x and y, as the user gave them."""
        sites = self.fitted.problem.dataset.sites
        return dict(zip(sites.axes, sites.as_given(self.table, sites.source).T, strict=True))

    def draw_margins(self, values: Values, rng: np.random.Generator) -> Values:
        """The values that `to_data` takes. A new site's mu is drawn from the model's own regression."""
        values = self.fitted.with_margins_error(values, rng)
        if not isinstance(self.fitted.model.margins, LinearMargins):
            return values
        if self.own is not None or "mu" not in self.fitted.parameters:
            return {**values, "mu": self.carry(values["mu"])}
        return {**values, "mu": rng.normal(self._design @ values["coefficients"], values["tau_mu"] ** -0.5)}

    def _parametric(self, margins: ParametricMargins, below: Array, above: Array, values: Values) -> Array:
        family = copy(margins.family)
        if isinstance(family, Gpd):
            family.threshold, family.log_chance = self.carry(family.threshold), self._blend(family.log_chance)
        return family.quantiles(below, above, {key: self.carry(own) for key, own in margins.surfaces(values).items()})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        """Of copula margins, in the data's units. The arrays are (days, sites)."""
        margins = self.fitted.model.margins
        if isinstance(margins, ParametricMargins):
            return self._in_units(self._parametric(margins, below, above, values))
        if not isinstance(margins, TailedRanks):
            return below
        by_neighbour = [margins.ranks.quantiles_at(below, sites) for sites in self._near.T]
        body = np.minimum(np.einsum("kds,sk->ds", by_neighbour, self._weights), self.carry(margins.family.threshold))
        is_tail = np.log(above) < self._blend(margins.family.log_chance)
        return self._in_units(np.where(is_tail, self._parametric(margins.tail, below, above, values), body))

    def to_data(self, x: Array, values: Values) -> Array:
        margins = self.fitted.model.margins
        if not isinstance(margins, CopulaMargins):
            return self._in_units(margins.to_data(x, self.mixture, values))
        table = self.mixture.table(values, NEAR)
        shape = self.mixture.table_shape(values, np.arange(x.shape[1]))
        above = table.sf(x, shape)
        return self.quantiles(np.maximum(1 - above, expit(-NEAR)), above, values)
