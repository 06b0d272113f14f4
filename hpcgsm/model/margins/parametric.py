"""Margins of a parametric family, whose surfaces are regressions on covariates, a penalised spline and site effects.

Each parameter of the family thus follows a generalised additive model, whose penalties are normal priors.
"""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from hpcgsm.base.arrays import Array, Gradients, Indices, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.base import EstimateError, FirstStage
from hpcgsm.model.margins.bulk import MONTH
from hpcgsm.model.margins.copula import CopulaMargins, Probabilities
from hpcgsm.model.margins.design import CoefficientCovariance, SurfaceDesign, from_sites, made_positive
from hpcgsm.model.margins.families import CHANCE, LINKS, Family, Surfaces
from hpcgsm.model.margins.independence import IndependenceLikelihood
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.margins.margin_error import (
    HiddenCoefficientError,
    IndependentError,
    hidden_variance,
    leveraged_influence,
)
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Vector
from hpcgsm.parallel.spread import Spread, in_turn

COEFFICIENTS = "margin_coefficients"
PREFIX = "margin_"
NUDGE = 1e-7  # of the prior standard deviation of a surface's level


@dataclass(frozen=True)
class Regressors:
    names: list[str]
    design: Array
    """Its shape is (sites, names). It has a column of ones, and then the standardised covariates."""
    spline: Array
    """Its shape is (sites, knots)."""
    ids: Sequence[str]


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
        self.designs: dict[str, SurfaceDesign] = {}
        self.penalised: list[slice] = []
        """Each of these spans of the terms has a penalty of its own."""
        self.slopes: list[slice] = []
        """These spans are of each surface's covariates, which only smoothing by blocks penalises."""
        self.terms: list[str] = []
        means, sds = [], []
        for name, surface in family.surfaces.items():
            if name not in fixed:
                first = len(self.terms)
                self._add_surface(name, regressors, name not in constant and surface.slope_sd > 0, name in site_effects)
                means += [surface.mean] + [0.0] * (len(self.terms) - first - 1)
                sds += [surface.sd] + [surface.slope_sd] * (len(self.terms) - first - 1)
        intercepts = np.equal.outer([own.span.start for own in self.designs.values()], np.arange(len(means))) * 1.0
        # The fit writes its penalties into a copy of the deviations, where integers would cut them to 0.
        prior = Vector(
            COEFFICIENTS, np.array(means, dtype=float), np.array(sds, dtype=float), intercepts, has_units=True
        )
        self.vectors = (prior,)
        self.estimate = prior.mean.copy()
        self.covariance: CoefficientCovariance
        """This is the estimate's covariance, were all the values independent."""
        self.spread = prior.sd
        """These are the standard deviations (terms,) that the true coefficients are taken to have."""

    def _add_surface(self, name: str, regressors: Regressors, varies: bool, has_site_effects: bool) -> None:
        first, has_site_effects = len(self.terms), has_site_effects and varies
        columns = np.hstack([regressors.design, regressors.spline]) if varies else regressors.design[:, :1]
        self.terms += [f"{name}: {label}" for label in regressors.names[: columns.shape[1]]]
        self.slopes += [slice(first + 1, len(self.terms))] * (len(self.terms) > first + 1)
        splines = [f"{name}: spline {k + 1}" for k in range(regressors.spline.shape[1] * varies)]
        for labels in filter(None, (splines, [f"{name}: site {own}" for own in regressors.ids if has_site_effects])):
            self.penalised.append(slice(len(self.terms), len(self.terms) + len(labels)))
            self.terms += labels
        self.designs[name] = SurfaceDesign(slice(first, len(self.terms)), columns, has_site_effects)

    def surfaces(self, values: Values) -> Surfaces:
        """Gives each one's value at every site, on the scale of its link."""
        free = {name: design.at_sites(values[COEFFICIENTS]) for name, design in self.designs.items()}
        if PREFIX + CHANCE in values:
            free[CHANCE] = values[PREFIX + CHANCE]
        if self._other_sites is None:
            return self.fixed | free
        return {name: self._other_sites.interpolate(own) for name, own in (self.fixed | free).items()}

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        return self.family.probabilities(y, sites, self.surfaces(values))

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        return self.family.quantiles(below, above, self.surfaces(values) | {MONTH: values.get(MONTH, 0)})

    def survival(self, y: Array, mixture: Mixture, values: Values) -> Array:
        return self.family.survival(y, self.surfaces(values) | {MONTH: values.get(MONTH, 0)})

    def from_sites(self, gradients: Gradients) -> Gradients:
        parts = [gradients[name] for name in self.designs]
        return {COEFFICIENTS: from_sites(list(self.designs.values()), parts)} if parts else {}

    def initial_values(
        self, observed: Observations, extremes: Extremes, mixture: Mixture, values: Values, rng: np.random.Generator
    ) -> dict[str, Any]:
        """They lie about the first estimate, and never so far that a value leaves the support."""
        if COEFFICIENTS in values:
            return {}
        offset, entries = self.covariance.draw(rng), observed.entries
        for size in 0.5 ** np.arange(20):
            further = {COEFFICIENTS: self.estimate + 2 * size * offset}
            if np.isfinite(self.probabilities(entries.values, entries.sites, further).value).all():
                return {COEFFICIENTS: self.estimate + size * offset}
        return {COEFFICIENTS: self.estimate}

    def _natural(self, values: Values) -> dict[str, Any]:
        """Gives each surface on its own scale: by site, or as one number where it is constant."""
        surfaces = self.surfaces(values)
        natural = {name: LINKS[self.family.surfaces[name].link][1](surfaces[name]) for name in self.designs}
        return {PREFIX + name: own if self.designs[name].varies else own[0] for name, own in natural.items()}

    def derived(self, values: Values, free: Collection[str], rng: np.random.Generator) -> dict[str, Any]:
        return self._natural(values) if COEFFICIENTS in free else {}

    def completed(self, observed: Observations, months: Indices | None) -> "ParametricMargins":
        whole = copy(self)
        whole.family = self.family.completed(observed, months)
        return whole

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
        if COEFFICIENTS in sampled or not self.designs:
            return values
        return {**values, COEFFICIENTS: values[COEFFICIENTS] + self.covariance.draw(rng)}

    def nudges(self) -> Array:
        """Gives steps (surfaces, terms) for finite differences, each of which moves one surface at every site."""
        return NUDGE * self.vectors[0].slow * self.vectors[0].sd

    def _coefficient_error(self, observed: Observations, blocks: Blocks, spread: Spread) -> EstimateError:
        likelihood = IndependenceLikelihood(self.family, observed, list(self.designs))
        designs, nudges, sd = list(self.designs.values()), self.nudges(), self.vectors[0].sd
        scores, *nudged = (
            likelihood.block_scores(self.surfaces({COEFFICIENTS: self.estimate + own}), blocks) for own in (0, *nudges)
        )
        slopes = [(scores - own) / nudge.sum() for own, nudge in zip(nudged, nudges, strict=True)]
        informations = np.nan_to_num(slopes).transpose(2, 3, 0, 1)
        whole = made_positive(informations.sum(axis=0))
        values, vectors = np.linalg.eigh(whole)
        hidden = hidden_variance(observed, blocks, scores[0], whole[:, 0, 0])
        roots = vectors * np.sqrt(np.abs(values) * hidden[:, None])[:, None]
        influence = leveraged_influence(designs, scores, informations, sd, blocks, spread)
        return EstimateError(
            self.estimate, influence, HiddenCoefficientError(designs, self.covariance, self.spread / sd**2, roots)
        )

    @np.errstate(all="ignore")
    def first_stage(
        self, observed: Observations, blocks: Blocks, sampled: Collection[str], spread: Spread = in_turn
    ) -> FirstStage:
        stage = {}
        if (influence := self.family.chance_influence(observed, blocks)) is not None:
            exceeding, censored = observed.exceeds.sum(axis=0), observed.censored.sum(axis=0)
            nominal = 1 / exceeding - 1 / (exceeding + censored)
            hidden = IndependentError(np.sqrt(nominal * hidden_variance(observed, blocks, influence, nominal)))
            stage[PREFIX + CHANCE] = EstimateError(np.zeros(self.sites), influence, hidden)
        if self.designs and COEFFICIENTS not in sampled:
            stage[COEFFICIENTS] = self._coefficient_error(observed, blocks, spread)
        return stage

    @np.errstate(all="ignore")
    def odds_influence(self, observed: Observations, blocks: Blocks, stage: FirstStage, odds: Array) -> Array | None:
        if not stage:
            return None
        values, shifts = self.with_estimates({name: own.estimate for name, own in stage.items()}), {}
        if COEFFICIENTS in stage:
            shifts = {name: own.at_sites(stage[COEFFICIENTS].influence) for name, own in self.designs.items()}
        if PREFIX + CHANCE in stage:
            shifts[CHANCE] = stage[PREFIX + CHANCE].influence
        each = np.broadcast_to(odds[:, None], (len(odds), self.sites))
        y = np.maximum(self.quantiles(expit(each), expit(-each), values), observed.threshold)
        changes = self.probabilities(y.ravel(), np.tile(np.arange(self.sites), len(odds)), values).jacobian
        parts = [own @ np.nan_to_num(changes[name][0]).reshape(y.shape).T for name, own in shifts.items()]
        return np.sum(parts, axis=0) / self.sites

    def constants(self, fixed: Values) -> dict[str, tuple[tuple[str, ...], Any]]:
        if not self.designs:
            return {}
        plugged_in = self._natural(fixed) if COEFFICIENTS in fixed else {}
        by_term = {"term": (("term",), self.terms), "margin_prior_sd": (("term",), self.vectors[0].sd)}
        return {**by_term, **{name: (("site",) * np.ndim(own), own) for name, own in plugged_in.items()}}
