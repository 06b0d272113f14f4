"""What the ways to a day's likelihood have in common. docs/algebras.md describes the three."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.fields.range_table import RangeTable
from hpcgsm.model.margins.base import Levels
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.model import Model

Plan = TypeVar("Plan")
"""A plan is what an algebra prepares from a tile's data, once an iteration."""


class Widths(NamedTuple):
    """These count the columns of a tile's field noise and nugget noise, and of the noise that samples its curvature."""

    field_noise: int
    nugget_noise: int
    curvature_noise: int


class Layout(NamedTuple, Generic[Plan]):
    """It holds what a tile's data fix, whatever the parameters."""

    widths: Widths
    plan: Callable[[Values], Plan]
    """Takes values of the field's parameters that are near those at which the likelihood will be wanted."""


class FieldFactor(NamedTuple, Generic[Plan]):
    """This is the covariance of Z at one value of the parameters, joined to the mixing there."""

    names: tuple[str, ...]
    """The kernels give derivatives in these parameters of the correlation."""
    kernels: Callable[[Plan, Array, Array], "_native.DayKernels"]
    """Takes a tile's plan, and its bases and excesses on the scale of X."""


class Algebra(ABC, Generic[Plan]):
    keeps_plans = False
    """It tells whether a plan takes so long to make that a chain keeps it through the other chains' turns."""

    table: RangeTable
    """This is its one table over the field's range."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._has_fixed_margins = all(
            own.name in model.fixed for own in model.margins.parameters + model.margins.vectors
        )
        self._held: WeakKeyDictionary[Observations, Callable[[Observations, Mixture, Values], Levels]]
        self._held = WeakKeyDictionary()

    def levels(self, observed: Observations, values: Values) -> Levels:
        """Takes a tile to the scale of X. What fixed margins make of its values is worked out only once."""
        margins, mixture = self.model.margins, self.model.mixture
        if not self._has_fixed_margins:
            return margins.to_levels(observed, mixture, values)
        if observed not in self._held:
            self._held[observed] = margins.held_levels(observed, values)
        return self._held[observed](observed, mixture, values)

    @abstractmethod
    def layout(self, observed: Observations) -> Layout[Plan]: ...

    def portion(self, values: Values, index: int, count: int) -> tuple[Array, ...]:
        """Does one of `count` shares of the work of `factor`, if that can be divided among ranks."""
        return ()

    @abstractmethod
    def factor(self, values: Values, mixing: _native.Mixing, portions: tuple[Array, ...]) -> FieldFactor[Plan]:
        """It takes each array of `portion` joined over all the shares, or else none. The result is the same."""


def has_field(model: Model, observed: Observations) -> bool:
    """Tells whether the field is among the latents. Dense algebra needs none where nothing is censored."""
    return model.algebra != "dense" or bool(observed.censored.any())
