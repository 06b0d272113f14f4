"""The law of the process X at one value of the parameters, in the form that all the tiles share."""

from typing import Any, Generic

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.likelihood.algebra import Algebra, Plan
from hpcgsm.likelihood.dense import DenseAlgebra
from hpcgsm.likelihood.options import LookaheadOptions, VecchiaOptions
from hpcgsm.likelihood.sequential import SequentialAlgebra
from hpcgsm.likelihood.sparse import SparseAlgebra
from hpcgsm.model.model import Model

_NODES = _native.Mixing.nodes()


def make_algebra(model: Model, has_field: bool, vecchia: VecchiaOptions, lookahead: LookaheadOptions) -> Algebra[Any]:
    if model.algebra == "sequential":
        return SequentialAlgebra(model, lookahead)
    return SparseAlgebra(model, vecchia) if model.algebra == "sparse" else DenseAlgebra(model, has_field)


def portion(algebra: Algebra[Any], values: Values, index: int, count: int) -> tuple[Array, ...]:
    """Does one of `count` shares of the work that every rank would otherwise repeat to build a `Process`."""
    mixture, needs_tables = algebra.model.mixture, algebra.model.margins.reads_marginal
    of_marginal = mixture.marginal(values).portion(index, count) if needs_tables else np.empty(0)
    return of_marginal, *algebra.portion(values, index, count)


class Process(Generic[Plan]):
    """Building one raises `LinAlgError` or `ArithmeticError` where the parameters are too extreme to compute."""

    def __init__(self, algebra: Algebra[Plan], values: Values, portions: tuple[Array, ...] = ()) -> None:
        """It takes each array of `portion` joined over all the shares, or else none."""
        self.model = model = algebra.model
        self.algebra, self.values = algebra, values
        mixture = model.mixture
        if portions and portions[0].size:
            mixture.marginal(values).adopt(portions[0])
        self.blend = blend = mixture.blend(values)
        scale = np.array(mixture.scale_effects(_NODES, values)[:2])
        location = np.array(mixture.location(_NODES, values)[:2]) if mixture.has_location else None
        weights = blend.layers(model.field.sites)
        mixing = _native.Mixing(mixture.scales, *weights, blend.beta, blend.powers, scale, location)
        self.factor = algebra.factor(values, mixing, portions[1:])
