"""A model: a mixture, a field and margins, with the priors and fixed values of their parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Mask, Values
from hpcgsm.config.schema import AlgebraName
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
    """These are the scalar parameters to estimate, with their priors."""
    fixed: Values
    algebra: AlgebraName = "dense"
    """It says how the likelihood is computed. The posterior is the same with each."""

    @cached_property
    def vectors(self) -> list[Vector]:
        """These are the vector parameters to estimate."""
        return [vector for vector in self.mixture.vectors + self.margins.vectors if vector.name not in self.fixed]

    @cached_property
    def slices(self) -> dict[str, int | slice]:
        """It tells where each estimated parameter lies in a flat vector (dimension,), with the scalars first."""
        slices: dict[str, int | slice] = {parameter.name: i for i, parameter in enumerate(self.scalars)}
        end = len(slices)
        for vector in self.vectors:
            slices[vector.name] = slice(end, end + len(vector.mean))
            end += len(vector.mean)
        return slices

    @cached_property
    def dimension(self) -> int:
        return sum(index.stop - index.start if isinstance(index, slice) else 1 for index in self.slices.values())

    @cached_property
    def has_gradient(self) -> Mask:
        """It tells which entries of a flat vector (dimension,) have a gradient."""
        mask = np.ones(self.dimension, dtype=bool)
        mask[: len(self.scalars)] = [parameter.has_gradient for parameter in self.scalars]
        return mask

    def flatten(self, gradients: Gradients | Values, rows: tuple[int, ...] = ()) -> Array:
        """Gives an array (*rows, dimension), with zeros for the parameters that are not given."""
        flat = np.zeros((*rows, self.dimension))
        for name, index in self.slices.items():
            if name in gradients:
                flat[..., index] = gradients[name]
        return flat

    def report(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Gives the estimated parameters, and what derives from them."""
        parameters = {name: values[name] for name in self.slices}
        if any(vector.name in self.slices for vector in self.mixture.vectors):
            parameters |= self.mixture.derived(values)
        return parameters | self.margins.derived(values, self.slices, rng)

    def split(self, flat: Array) -> Gradients:
        """Gives views of a flat array (..., dimension) by name."""
        return {name: flat[..., index] for name, index in self.slices.items()}
