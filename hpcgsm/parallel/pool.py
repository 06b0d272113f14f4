"""Independent tasks dealt out over the ranks, with a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import rich.console
import rich.progress
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit on threads reaches it)
from threadpoolctl import threadpool_limits

from hpcgsm.base.allocator import keep_freed_memory
from hpcgsm.parallel.launcher import writes_to_terminal
from hpcgsm.parallel.spread import over
from hpcgsm.parallel.team import Team, lead

Result = TypeVar("Result")
Item = TypeVar("Item")

LOG_SECONDS = 30.0


class _Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def do(self, tasks: Sequence[Any]) -> list[Any]:
        return [self._function(task) for task in tasks]


def _logged(items: Iterator[Item], total: int, label: str) -> Iterator[Item]:
    last = time.monotonic()
    for done, item in enumerate(items, start=1):
        if time.monotonic() - last > LOG_SECONDS:
            print(f"{label}: {done:,}/{total:,}", file=sys.stderr, flush=True)
            last = time.monotonic()
        yield item


class Pool:
    def __init__(self, team: Team, quiet: bool) -> None:
        self._team = team
        self._quiet = quiet
        self.spread = over(team)

    def _results(self, function: Callable[[Any], Result], tasks: Sequence[Any]) -> Iterator[Result]:
        size = self._team.size
        workers = self._team.create_workers(_Worker, [(function,)] * size)
        for first in range(0, len(tasks), size):
            for own in workers.call_each(_Worker.do, [tasks[i : i + 1] for i in range(first, first + size)]):
                yield from own
        workers.release()

    def map(self, function: Callable[[Any], Result], tasks: Sequence[Any], label: str) -> Iterator[Result]:
        """In order, and one round of tasks at a time. The function goes to each rank once."""
        results = self._results(function, tasks)
        if self._quiet:
            return results
        if not writes_to_terminal():
            return _logged(results, len(tasks), label)
        console = rich.console.Console(force_terminal=True)
        return iter(rich.progress.track(results, label, len(tasks), console=console, transient=True))


def on_every_rank(job: Callable[[Pool], Result], quiet: bool) -> Result:
    """Rank 0 does the job, and the others its tasks. All return its result."""
    keep_freed_memory()
    with threadpool_limits(1), np.errstate(all="ignore"):
        return lead(lambda team: job(Pool(team, quiet)))
