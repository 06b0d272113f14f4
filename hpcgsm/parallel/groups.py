"""Groups of ranks that work side by side. The first rank of each is its master, and leads the rest as a team.

Rank 0 calls a method of every group's master, and has their replies once all have finished. An exception travels from
any rank to its master, and from there to rank 0.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import world

Master = TypeVar("Master")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_Task = tuple[Callable[..., Any], tuple[Any, ...]]


class _Member:
    """It is one rank's place in its group."""

    def __init__(self, first: int) -> None:
        self._world = world().split(first)
        self._team = Team(self._world)
        self._master: Any = None

    def _lead(self, work: Callable[[], Result]) -> Result | None:
        if self._world.rank > 0:
            self._team.serve()
            return None
        try:
            return work()
        finally:
            self._team.dismiss()

    def create(self, task: Any) -> None:
        self._master = self._lead(lambda: task[0](self._team, *task[1]))

    def do(self, task: Any) -> Any:
        return self._lead(lambda: task and task[0](self._master, *task[1]))

    def leave(self) -> None:
        self._world.free()


class Groups(Generic[Master]):
    def __init__(
        self, team: Team, sizes: Sequence[int], factory: Callable[..., Master], by_group: Sequence[tuple[Any, ...]]
    ) -> None:
        """The groups take the team's ranks in a row. The master of group g gets factory(its team, *by_group[g])."""
        self._firsts, self._size = [0, *accumulate(sizes)][:-1], team.size
        by_rank = [(first,) for first, size in zip(self._firsts, sizes, strict=True) for _ in range(size)]
        self._members = team.create_workers(_Member, by_rank)
        self._members.call_each(_Member.create, self._to_masters({g: (factory, own) for g, own in enumerate(by_group)}))

    def _to_masters(self, tasks: dict[int, _Task]) -> list[_Task | None]:
        by_rank = {self._firsts[group]: task for group, task in tasks.items()}
        return [by_rank.get(rank) for rank in range(self._size)]

    def call(
        self,
        method: Callable[Concatenate[Master, Arguments], Result],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> list[Result]:
        """Gives the replies in order of group."""
        replies = self._members.call(_Member.do, (method, arguments))
        return [replies[first] for first in self._firsts]

    def call_one(
        self,
        group: int,
        method: Callable[Concatenate[Master, Arguments], Result],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Result:
        """Only that group's master is sent the arguments."""
        reply: Result = self._members.call_each(_Member.do, self._to_masters({group: (method, arguments)}))[
            self._firsts[group]
        ]
        return reply

    def dissolve(self) -> None:
        """Frees all that the groups hold."""
        self._members.call(_Member.leave)
        self._members.release()
