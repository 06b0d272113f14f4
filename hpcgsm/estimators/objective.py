"""A method's log-likelihood, as a sum over tiles of days that depend on the data alone."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.estimators.censored import CensoredLikelihood
from hpcgsm.estimators.quadratic import Correlation
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.uncensored import FullLikelihood, RestrictedLikelihood
from hpcgsm.model.model import Model

GROUPS = 128  # of days. The spread of their gradients estimates the curvature.

LIKELIHOODS: dict[str, type[FullLikelihood | CensoredLikelihood]] = {
    "two-step": RestrictedLikelihood,
    "likelihood": FullLikelihood,
    "censored": CensoredLikelihood,
}

Objective = Callable[[Values], Array]
"""It gives the log-likelihood of each group of days, as (groups,), which is not finite where it cannot be computed."""


def add_tiles(parts: Iterable[dict[int, Array]]) -> Array:
    """Adds the tiles in the order of their index, so that the sum does not depend on the ranks."""
    by_tile = {index: own for part in parts for index, own in part.items()}
    return np.sum([by_tile[index] for index in sorted(by_tile)], axis=0)


class Tiles:
    """It holds one rank's share of the tiles."""

    def __init__(
        self, method: str, model: Model, sample: Sample, rank: int = 0, ranks: int = 1, groups: Indices | None = None
    ) -> None:
        """`groups` gives each day's group. Without it the days are dealt out in turn."""
        of_day = np.arange(len(sample.levels)) % GROUPS if groups is None else groups
        kind, names = LIKELIHOODS[method], [parameter.name for parameter in model.field.parameters]
        own = list(enumerate(kind.cut(sample)))[rank::ranks]
        self._tiles = {index: (of_day[days], kind(model, sample.on_days(days), index)) for index, days in own}
        correlation = lru_cache(2)(lambda *given: Correlation(model.field, dict(zip(names, given, strict=True))))
        self._correlation = lambda values: correlation(*(values[name] for name in names))

    def __len__(self) -> int:
        return len(self._tiles)

    def by_tile(self, values: Values) -> dict[int, Array]:
        try:
            return {
                index: np.bincount(groups, likelihood(self._correlation(values), values), GROUPS).astype(float)
                for index, (groups, likelihood) in self._tiles.items()
            }
        except (np.linalg.LinAlgError, ArithmeticError):
            return {index: np.full(GROUPS, np.nan) for index in self._tiles}

    def __call__(self, values: Values) -> Array:
        return add_tiles([self.by_tile(values)])

    def error_variances(self, values: Values) -> dict[int, Array]:
        """Gives the variance that quasi-Monte Carlo leaves in each tile's log-likelihood."""
        return {
            index: np.array(own.error_variance(self._correlation(values), values))
            for index, (_, own) in self._tiles.items()
            if isinstance(own, CensoredLikelihood)
        }
