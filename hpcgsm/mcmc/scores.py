"""Each block of days' score, which is its log-likelihood's gradient, summed over the draws for robust intervals.

By Fisher's identity, the mean of the score given the latents is the score with the latents integrated out. The sums
are kept apart for two halves of the draws, whose Monte Carlo errors are independent.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array, Indices

PREFIX = "scores."
BATCH = 10  # of a lone chain's draws, that go to one half in a row


class ScorePlan(NamedTuple):
    block_of_day: Indices
    odds: Array
    """These are the knots of `margins.distortion`."""

    @property
    def blocks(self) -> int:
        return int(self.block_of_day.max()) + 1

    def matches(self, other: "ScorePlan") -> bool:
        has_knots = self.odds.shape == other.odds.shape and np.allclose(self.odds, other.odds)
        return has_knots and np.array_equal(self.block_of_day, other.block_of_day)


class Scores(NamedTuple):
    """They are those of one draw."""

    position: Array
    by_block: Array
    """This is the gradient (blocks, dimension) in the position."""
    in_odds: Array
    """This is all the days' gradient (knots,) in a distortion of the margins."""


class ScoreSums(NamedTuple):
    """The first axis of each is that of the two halves."""

    draws: Array
    position: Array
    by_block: Array
    in_odds: Array
    products: Array
    """These are the outer products (2, knots, dimension) of `in_odds` and the position."""

    @classmethod
    def empty(cls, plan: ScorePlan, dimension: int) -> Self:
        knots = len(plan.odds)
        shapes = (), (dimension,), (plan.blocks, dimension), (knots,), (knots, dimension)
        return cls(*(np.zeros((2, *shape)) for shape in shapes))

    def add(self, half: int, scores: Scores) -> None:
        for total, term in zip(self, (1, *scores, np.outer(scores.in_odds, scores.position)), strict=True):
            total[half] += term


def half_of(chain: Any, draw: Any, chains: int) -> Any:
    """Gives 0 or 1 for each chain and draw, which count from 0."""
    return (chain + (chains == 1) * (draw // BATCH)) % 2


class ScoreTally:
    """It keeps each chain's sums. They depend on the draws alone, so a resumed run has those of an unbroken one."""

    def __init__(self, plan: ScorePlan, chains: int, dimension: int) -> None:
        self.plan = plan
        self._sums = [ScoreSums.empty(plan, dimension) for _ in range(chains)]

    def note(self, draw: int, by_chain: Sequence[Scores | None]) -> None:
        for chain, scores in enumerate(by_chain):
            if scores is not None:
                self._sums[chain].add(half_of(chain, draw, len(by_chain)), scores)

    def total(self) -> ScoreSums:
        return ScoreSums(*(np.sum(parts, axis=0) for parts in zip(*self._sums, strict=True)))

    def export(self, chain: int) -> dict[str, Array]:
        return {PREFIX + name: own for name, own in (self.plan._asdict() | self._sums[chain]._asdict()).items()}

    def restore(self, by_chain: Sequence[Mapping[str, Any]]) -> None:
        """The sums start afresh if they were kept for other blocks, or not at all."""
        if self.plan.matches(ScorePlan(*(by_chain[0][PREFIX + name] for name in ScorePlan._fields))):
            self._sums = [ScoreSums(*(own[PREFIX + name] for name in ScoreSums._fields)) for own in by_chain]
