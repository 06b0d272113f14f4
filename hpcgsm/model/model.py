"""A model: a mixture, a field and margins, with the priors and fixed values of their parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Mask, Values
from hpcgsm.model.fields.base import Field
from hpcgsm.model.margins.base import Margins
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
    def slices(self) -> dict[str, int | slice]:
        """Where each estimated parameter lies in a flat vector: the scalars first."""
        slices: dict[str, int | slice] = {parameter.name: i for i, parameter in enumerate(self.scalars)}
        end = len(slices)
        for vector in self.vectors:
            slices[vector.name] = slice(end, end + len(vector.mean))
            end += len(vector.mean)
        return slices

    @cached_property
    def dimension(self) -> int:
        return sum(place.stop - place.start if isinstance(place, slice) else 1 for place in self.slices.values())

    @cached_property
    def has_gradient(self) -> Mask:
        """For each entry of a flat vector."""
        mask = np.ones(self.dimension, dtype=bool)
        mask[: len(self.scalars)] = [parameter.has_gradient for parameter in self.scalars]
        return mask

    def flatten(self, gradients: Gradients | Values, rows: tuple[int, ...] = ()) -> Array:
        """An array of shape (*rows, dimension), with zeros for the parameters not given."""
        flat = np.zeros((*rows, self.dimension))
        for name, place in self.slices.items():
            if name in gradients:
                flat[..., place] = gradients[name]
        return flat

    def report(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """The estimated parameters, and what derives from them."""
        parameters = {name: values[name] for name in self.slices}
        if any(vector.name in self.slices for vector in self.mixture.vectors):
            parameters |= self.mixture.derived(values)
        return parameters | self.margins.derived(values, self.slices, rng)

    def split(self, flat: Array) -> Gradients:
        """Views of a flat array by name."""
        return {name: flat[..., place] for name, place in self.slices.items()}
