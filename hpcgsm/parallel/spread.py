"""The means by which code that knows nothing of ranks can have its loop divided among them."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from hpcgsm.parallel.team import Team

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""It gives a function's result for each task, in order. The function and the tasks must be able to travel."""


def in_turn(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    return [function(task) for task in tasks]


def over(team: Team) -> Spread:
    """Each rank takes one run of the tasks. Only those that have any are sent the function."""

    def spread(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        ends = [-(-len(tasks) * rank // team.size) for rank in range(team.size + 1)]
        by_rank = [(function if end > first else len, tasks[first:end]) for first, end in pairwise(ends)]
        return [result for own in team.call_each(in_turn, by_rank) for result in own]

    return spread
