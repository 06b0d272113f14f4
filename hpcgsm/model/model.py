"""A model: a mixture, a field and margins, with the priors and fixed values of their parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Mask, Scores, Values
from hpcgsm.model.fields.base import Field
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.margins.parametric import COEFFICIENTS
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Parameter, Vector


@dataclass(frozen=True)
class Model:
    mixture: Mixture
    field: Field
    margins: Margins
    scalars: tuple[Parameter, ...]
    """The scalar parameters to estimate, with their priors."""
    fixed: Values
    is_sparse: bool = False
    """Whether its likelihood is by sparse algebra. The posterior is the same."""

    @cached_property
    def vectors(self) -> list[Vector]:
        """Those to estimate."""
        return [vector for vector in self.mixture.vectors + self.margins.vectors if vector.name not in self.fixed]

    @cached_property
    def places(self) -> dict[str, int | slice]:
        """Where each estimated parameter lies in a flat vector: the scalars first."""
        places: dict[str, int | slice] = {parameter.name: i for i, parameter in enumerate(self.scalars)}
        end = len(places)
        for vector in self.vectors:
            places[vector.name] = slice(end, end + len(vector.mean))
            end += len(vector.mean)
        return places

    @cached_property
    def dimension(self) -> int:
        return sum(place.stop - place.start if isinstance(place, slice) else 1 for place in self.places.values())

    @cached_property
    def has_gradient(self) -> Mask:
        """For each entry of a flat vector."""
        mask = np.ones(self.dimension, dtype=bool)
        mask[: len(self.scalars)] = [parameter.has_gradient for parameter in self.scalars]
        return mask

    def flatten(self, scores: Scores | Values, rows: tuple[int, ...] = ()) -> Array:
        """An array of shape (*rows, dimension), with zeros for the parameters not given."""
        flat = np.zeros((*rows, self.dimension))
        for name, place in self.places.items():
            if name in scores:
                flat[..., place] = scores[name]
        return flat

    def report(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """The estimated parameters, and what derives from them."""
        parameters = {name: values[name] for name in self.places}
        if any(vector.name in self.places for vector in self.mixture.vectors):
            parameters |= self.mixture.derived(values)
        if COEFFICIENTS not in self.fixed:
            parameters |= self.margins.derived(values, rng)
        return parameters

    def split(self, flat: Array) -> Scores:
        """Views of a flat array by name."""
        return {name: flat[..., place] for name, place in self.places.items()}
