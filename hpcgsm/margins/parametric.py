"""Margins of a parametric family, whose surfaces are regressions on covariates and on a penalised spline."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgsm.arrays import Array, Indices, Scores, Values
from hpcgsm.margins.copula import CopulaMargins, Probabilities
from hpcgsm.margins.families import LINKS, Family, Surfaces
from hpcgsm.parameters import Vector

COEFFICIENTS = "margin_coefficients"
PREFIX = "margin_"


@dataclass(frozen=True)
class Regressors:
    names: list[str]
    design: Array
    """(sites, names): a column of ones, then the standardised covariates."""
    spline: Array
    """(sites, knots)"""


class ParametricMargins(CopulaMargins):
    """One vector holds the coefficients of all the surfaces. `fit_margins` sets its start and its penalties."""

    def __init__(
        self, family: Family, regressors: Regressors, constant: Collection[str], fixed: Mapping[str, float]
    ) -> None:
        """`fixed` holds surfaces at one value, on the scale of their link."""
        self.family = family
        self.sites, linear = regressors.design.shape
        self.fixed = {name: np.full(self.sites, value) for name, value in fixed.items()}
        self.blocks: dict[str, tuple[slice, Array]] = {}
        self.splines: list[slice] = []
        self.terms: list[str] = []
        labels = [*regressors.names, *(f"spline {k + 1}" for k in range(regressors.spline.shape[1]))]
        means, sds = [], []
        for name, surface in family.surfaces.items():
            if name in fixed:
                continue
            width = 1 if name in constant or not surface.slope_sd else len(labels)
            place = slice(len(self.terms), len(self.terms) + width)
            self.blocks[name] = place, np.hstack([regressors.design, regressors.spline])[:, :width]
            if width > linear:
                self.splines.append(slice(place.start + linear, place.stop))
            self.terms += [f"{name}: {label}" for label in labels[:width]]
            means += [surface.mean] + [0.0] * (width - 1)
            sds += [surface.sd] + [surface.slope_sd] * (width - 1)
        intercepts = np.eye(len(means))[[place.start for place, _ in self.blocks.values()]]
        self.vectors = (Vector(COEFFICIENTS, np.array(means), np.array(sds), intercepts),)
        self.estimate = np.array(means)
        self.estimate_root = np.diag(sds)
        """A root of the estimate's covariance, were all the values independent."""

    def surfaces(self, values: Values) -> Surfaces:
        return self.fixed | {
            name: design @ values[COEFFICIENTS][place] for name, (place, design) in self.blocks.items()
        }

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        return self.family.probabilities(y, sites, self.surfaces(values))

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        return self.family.quantiles(below, above, self.surfaces(values))

    def from_sites(self, scores: Scores) -> Scores:
        parts = [scores[name] @ design for name, (_, design) in self.blocks.items()]
        return {COEFFICIENTS: np.concatenate(parts, axis=-1)} if parts else {}

    def derived(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Each surface on its own scale: by site, or as one number where it is constant."""
        surfaces = self.surfaces(values)
        natural = {name: LINKS[self.family.surfaces[name].link][1](surfaces[name]) for name in self.blocks}
        return {PREFIX + name: own if self.blocks[name][1].shape[1] > 1 else own[0] for name, own in natural.items()}
