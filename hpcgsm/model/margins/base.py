"""What every kind of margin provides. A new kind needs only its parameters and the three abstract methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Indices, Singles, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.parameters import Parameter, Vector
from hpcgsm.parallel.spread import Spread, in_turn


class Levels(NamedTuple):
    """These are `Observations.base` and `Observations.excess` on the scale of X."""

    base: Array
    """Its shape is (sites,)."""
    excess: Array
    """Its shape is (days, most exceedances)."""
    log_jacobian: Array
    """This is each day's sum of log |dx/dy| over its exceedances, as (days,)."""
    pullback: Callable[[Singles, Array, bool, bool], Gradients]
    """Turns each day's derivatives in the bases (days, sites) and in the excesses into those in the parameters.

    Its last two arguments say whether to keep the days apart, and whether to add the Jacobian's derivatives.
    """
    slope: Array | float = 1.0
    """This is dx/dy at each exceedance, as (exceedances,). It only steers the proposals for rounded values."""
    in_odds: Callable[[Singles, Array], tuple[Array, Array]] | None = None
    """A copula gives each entry's log-odds, and the log-likelihood's derivative in them, from those two derivatives."""


class EstimateError(NamedTuple):
    """This describes the error of a vector (entries,) that the margins took from the data before the fit."""

    estimate: Array
    influence: Array
    """Each block of days moves the estimate by this much, to first order, as (blocks, entries)."""
    hidden: Callable[[np.random.Generator], Array]
    """Draws the rest of the error, which the blocks cannot show."""


FirstStage = dict[str, EstimateError]
"""It has each such vector by the name under which the margins read it among the values."""


class Reparameterisation(NamedTuple):
    """These are the parameters' values at some working values, with the log-Jacobian of the map."""

    values: dict[str, Any]
    log_jacobian: float
    pullback: Callable[[Gradients, float], None]
    """Turns gradients in the values into gradients in the working values, in place.

    It adds the given multiple of the log-Jacobian's gradient.
    """


def pool(array: Any, by_day: bool) -> Any:
    return array if by_day else array.sum(axis=0)


class Margins(ABC):
    """Margins map the data Y to the process X and back. The defaults suit a map that is the same at every site."""

    parameters: tuple[Parameter, ...] = ()
    vectors: tuple[Vector, ...] = ()
    auxiliary: tuple[str, ...] = ()
    """These are the names of the derived values that `draw_at` needs."""
    held_apart: tuple[str, ...] = ()
    """These names in `[fixed]` were already applied when the margins were built."""
    has_density = True
    reads_marginal = False
    """It tells whether `to_levels` needs the law of X at each site."""
    keeps_shape = False
    """It tells whether the data's excesses are X's up to a scale, so that their shape informs the mixture."""

    @abstractmethod
    def to_levels(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        """Takes a tile's thresholds and exceedances to the scale of X."""

    @abstractmethod
    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        """Takes an array (days, sites) to the scale of the data."""

    @abstractmethod
    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        """It is the inverse of `to_data`. What is not finite gives NaN."""

    # The sampler uses these.

    def held_levels(self, observed: Observations, values: Values) -> Callable[[Observations, Mixture, Values], Levels]:
        """Gives `to_levels` for this one tile and these values of its own parameters, which then need no gradient."""
        return self.to_levels

    def initial_values(
        self, observed: Observations, extremes: Extremes, mixture: Mixture, values: Values, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Gives one chain's starting values of those of its parameters that `values` lacks."""
        found: dict[str, Any] = {own.name: rng.choice(own.candidates(9)[3:6]) for own in self.parameters}
        found |= {vector.name: vector.mean for vector in self.vectors}
        return {name: own for name, own in found.items() if name not in values}

    def log_prior(self, values: Values) -> tuple[float, dict[str, Any]]:
        """Gives the log-prior of any vector that has no prior of its own, with its gradients."""
        return 0.0, {}

    def prior_curvature_rows(self, values: Values, noise: Array) -> list[Gradients]:
        """Gives rows whose outer products sum to the curvature of `log_prior`.

        `noise` is (rows, sites), and the outer products of its rows sum to the identity, at least on average.
        """
        return []

    def derived(self, values: Values, free: Collection[str], rng: np.random.Generator) -> dict[str, Any]:
        """Gives what is reported beside the parameters, of which those in `free` are estimated."""
        return {}

    def to_working(self, values: Values, mixture: Mixture, free: Collection[str]) -> dict[str, Any]:
        """Gives working values, in which the posterior is closer to a normal law."""
        return dict(values)

    def from_working(self, working: Values, mixture: Mixture, free: Collection[str]) -> Reparameterisation:
        """It is the inverse of `to_working`."""
        return Reparameterisation(dict(working), 0.0, lambda gradients, jacobian_weight: None)

    # The answers use these.

    def completed(self, observed: Observations, months: Indices | None) -> "Margins":
        """Gives them with a law for the values below the threshold, by month if the days' `months` are given."""
        return self

    def for_many_days(self, mixture: Mixture, values: Values, sites: int) -> Callable[[Array, Values], Array]:
        """Gives `to_data` for this one law of X, in a form that may take longer to set up and is faster to use."""
        return lambda x, own: self.to_data(x, mixture, own)

    def at(self, sites: Interpolation) -> "Margins":
        """Gives the margins at other sites. They take their values from `draw_at`."""
        return self

    def with_estimates(self, values: Values) -> Values:
        """Adds the estimates of any of its parameters that were fitted apart from the rest."""
        return values

    def draw_at(
        self, sites: Interpolation, values: Values, sampled: Collection[str], rng: np.random.Generator
    ) -> Values:
        """Gives the values for `at(sites)`, with a draw of whatever uncertainty those in `sampled` leave out."""
        return {**values, **{own.name: sites.interpolate(values[own.name]) for own in self.vectors if own.is_by_site}}

    def upper_quantile(self, above: Array, mixture: Mixture, values: Values) -> Array:
        """Gives the levels that are exceeded with the probabilities `above`. Both are (levels, sites)."""
        return self.to_data(mixture.marginal(values).upper_quantile(above), mixture, values)

    def survival(self, y: Array, mixture: Mixture, values: Values) -> Array:
        """Gives the probability of exceeding each value (levels, sites)."""
        return mixture.marginal(values).probabilities(self.to_x(y, mixture, values))[1]

    # Robust intervals use these.

    def first_stage(
        self, observed: Observations, blocks: Blocks, sampled: Collection[str], spread: Spread = in_turn
    ) -> FirstStage:
        """It leaves out the parameters in `sampled`."""
        return {}

    def odds_influence(self, observed: Observations, blocks: Blocks, stage: FirstStage, odds: Array) -> Array | None:
        """Gives each block's influence (blocks, odds) on the fitted log-odds of the values that have these.

        It is the mean over the sites, and is how the error of a copula's first stage reaches the dependence.
        """
        return None

    # A run records these.

    def constants(self, fixed: Values) -> dict[str, tuple[tuple[str, ...], Any]]:
        """Gives the dimensions and the array of whatever a reader of the draws needs, by name."""
        return {}

    def auxiliary_priors(self) -> dict[str, Any]:
        return {}


class IdentityMargins(Margins):
    """Y = X."""

    def to_levels(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        return Levels(observed.base, observed.excess, np.zeros(len(observed.values)), lambda *_: {})

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        return x

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        return np.where(np.isfinite(y), y, np.nan)
