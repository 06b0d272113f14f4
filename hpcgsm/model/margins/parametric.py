"""Margins of a parametric family, whose surfaces are regressions on covariates, a penalised spline and site effects.

Each parameter of the family thus follows a generalised additive model, whose penalties are normal priors.
"""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Indices, Values
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.copula import CopulaMargins, Probabilities
from hpcgsm.model.margins.families import LINKS, Family, Surfaces
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Vector

COEFFICIENTS = "margin_coefficients"
PREFIX = "margin_"


@dataclass(frozen=True)
class Regressors:
    names: list[str]
    design: Array
    """Its shape is (sites, names). It has a column of ones, and then the standardised covariates."""
    spline: Array
    """Its shape is (sites, knots)."""
    ids: Sequence[str]

    def parts(self, is_constant: bool, has_site_effects: bool) -> list[tuple[list[str], Array]]:
        """Gives a surface's terms and their columns. Each part after the first has a penalty of its own."""
        if is_constant:
            return [(self.names[:1], self.design[:, :1])]
        parts = [(self.names, self.design), ([f"spline {k + 1}" for k in range(self.spline.shape[1])], self.spline)]
        if has_site_effects:
            parts.append(([f"site {own}" for own in self.ids], np.eye(len(self.ids))))
        return [part for part in parts if part[0]]


class ParametricMargins(CopulaMargins):
    """One vector holds the coefficients of all the surfaces. `fit_margins` sets its start and its penalties."""

    def __init__(
        self,
        family: Family,
        regressors: Regressors,
        constant: Collection[str],
        site_effects: Collection[str],
        fixed: Mapping[str, float],
    ) -> None:
        """`fixed` holds surfaces at one value, on the scale of their link."""
        self.family = family
        self.held_apart = tuple(PREFIX + name for name in family.surfaces)
        self._other_sites: Interpolation | None = None
        self.sites = len(regressors.ids)
        self.fixed = {name: np.full(self.sites, value, dtype=float) for name, value in fixed.items()}
        self.blocks: dict[str, tuple[slice, Array]] = {}
        self.penalised: list[slice] = []
        self.terms: list[str] = []
        means, sds = [], []
        for name, surface in family.surfaces.items():
            if name in fixed:
                continue
            first, parts = (
                len(self.terms),
                regressors.parts(name in constant or not surface.slope_sd, name in site_effects),
            )
            for index, (labels, _) in enumerate(parts):
                if index:
                    self.penalised.append(slice(len(self.terms), len(self.terms) + len(labels)))
                self.terms += [f"{name}: {label}" for label in labels]
            self.blocks[name] = slice(first, len(self.terms)), np.hstack([columns for _, columns in parts])
            means += [surface.mean] + [0.0] * (len(self.terms) - first - 1)
            sds += [surface.sd] + [surface.slope_sd] * (len(self.terms) - first - 1)
        intercepts = np.eye(len(means))[[span.start for span, _ in self.blocks.values()]]
        # The fit writes its penalties into a copy of the deviations, where integers would cut them to 0.
        prior = Vector(
            COEFFICIENTS, np.array(means, dtype=float), np.array(sds, dtype=float), intercepts, has_units=True
        )
        self.vectors = (prior,)
        self.estimate = prior.mean.copy()
        self.estimate_root = np.diag(prior.sd)
        """This is a root (terms, terms) of the estimate's covariance, were all the values independent."""

    def surfaces(self, values: Values) -> Surfaces:
        """Gives each one's value at every site, on the scale of its link."""
        free = {name: design @ values[COEFFICIENTS][span] for name, (span, design) in self.blocks.items()}
        if self._other_sites is None:
            return self.fixed | free
        return {name: self._other_sites.interpolate(own) for name, own in (self.fixed | free).items()}

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        return self.family.probabilities(y, sites, self.surfaces(values))

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        return self.family.quantiles(below, above, self.surfaces(values))

    def from_sites(self, gradients: Gradients) -> Gradients:
        parts = [gradients[name] @ design for name, (_, design) in self.blocks.items()]
        return {COEFFICIENTS: np.concatenate(parts, axis=-1)} if parts else {}

    def initial_values(
        self, observed: Observations, extremes: Extremes, mixture: Mixture, values: Values, rng: np.random.Generator
    ) -> dict[str, Any]:
        """They lie about the first estimate, and never so far that a value leaves the support."""
        if COEFFICIENTS in values:
            return {}
        offset, entries = self.estimate_root @ rng.standard_normal(len(self.estimate)), observed.entries
        for size in 0.5 ** np.arange(20):
            further = {COEFFICIENTS: self.estimate + 2 * size * offset}
            if np.isfinite(self.probabilities(entries.values, entries.sites, further).value).all():
                return {COEFFICIENTS: self.estimate + size * offset}
        return {COEFFICIENTS: self.estimate}

    def _natural(self, values: Values) -> dict[str, Any]:
        """Gives each surface on its own scale: by site, or as one number where it is constant."""
        surfaces = self.surfaces(values)
        natural = {name: LINKS[self.family.surfaces[name].link][1](surfaces[name]) for name in self.blocks}
        return {PREFIX + name: own if self.blocks[name][1].shape[1] > 1 else own[0] for name, own in natural.items()}

    def derived(self, values: Values, free: Collection[str], rng: np.random.Generator) -> dict[str, Any]:
        return self._natural(values) if COEFFICIENTS in free else {}

    def at(self, sites: Interpolation) -> "ParametricMargins":
        moved = copy(self)
        moved.family, moved._other_sites = self.family.at(sites), sites
        return moved

    def with_estimates(self, values: Values) -> Values:
        return {COEFFICIENTS: self.estimate, **values}

    def draw_at(
        self, sites: Interpolation, values: Values, sampled: Collection[str], rng: np.random.Generator
    ) -> Values:
        """Margins that were fitted apart get a draw from that fit's normal law."""
        values = self.with_estimates(values)
        if COEFFICIENTS in sampled or not self.blocks:
            return values
        return {
            **values,
            COEFFICIENTS: values[COEFFICIENTS] + self.estimate_root @ rng.standard_normal(len(self.estimate)),
        }

    def constants(self, fixed: Values) -> dict[str, tuple[tuple[str, ...], Any]]:
        if not self.blocks:
            return {}
        plugged_in = self._natural(fixed) if COEFFICIENTS in fixed else {}
        by_term = {"term": (("term",), self.terms), "margin_prior_sd": (("term",), self.vectors[0].sd)}
        return {**by_term, **{name: (("site",) * np.ndim(own), own) for name, own in plugged_in.items()}}
