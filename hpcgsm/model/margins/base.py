"""What every kind of margin provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Scores, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Parameter, Vector


class Levels(NamedTuple):
    """`Observations.base` and `Observations.excess` on the scale of X."""

    base: Array
    excess: Array
    log_jacobian: Array
    """Each day's sum of log |dx/dy| over its exceedances."""
    pullback: Callable[[Singles, Array, bool, bool], Scores]
    """From each day's derivatives in the base and the excesses to those in the parameters.

    Its last two arguments say whether to keep the days apart, and whether to add the Jacobian's derivatives.
    """


def pool(array: Any, by_day: bool) -> Any:
    return array if by_day else array.sum(axis=0)


class Margins(ABC):
    """The map between the data and X."""

    parameters: tuple[Parameter, ...] = ()
    vectors: tuple[Vector, ...] = ()

    @abstractmethod
    def from_data(self, observed: Observations, mixture: Mixture, values: Values) -> Levels: ...

    @abstractmethod
    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        """Of an array (days, sites)."""

    @abstractmethod
    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        """The inverse of `to_data`. What is not finite gives NaN."""

    def log_prior(self, values: Values) -> tuple[float, dict[str, Any]]:
        """Of any vector that has no prior of its own, with its derivatives."""
        return 0.0, {}

    def prior_information(self, values: Values, noise: Array) -> list[Scores]:
        """Rows whose outer products sum to the curvature of `log_prior`, if those of `noise`, by site, sum to one."""
        return []

    def derived(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """What is reported beside the parameters."""
        return {}

    def to_working(self, values: Values, log_typical: float, free: Collection[str]) -> dict[str, Any]:
        """Values in which the posterior is straighter. They may depend on the mixture's typical scale."""
        return dict(values)

    def from_working(
        self, working: Values, log_typical: float, free: Collection[str]
    ) -> tuple[dict[str, Any], float, Callable[[Scores, float], Any]]:
        """The values, the log-Jacobian, and a pullback.

        The pullback turns derivatives in the values into derivatives in the working values, in place.
        It adds the given multiple of the log-Jacobian's, and returns the derivative in `log_typical`.
        """
        return dict(working), 0.0, lambda slopes, jacobian_weight: 0.0


class IdentityMargins(Margins):
    """Y = X."""

    def from_data(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        return Levels(observed.base, observed.excess, np.zeros(len(observed.values)), lambda *_: {})

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        return x

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        return np.where(np.isfinite(y), y, np.nan)
