"""Rank 0 leads, as ordinary serial code. Every rank, 0 included, holds workers whose methods it calls.

An exception on any rank travels to rank 0 as that call's result, and from there to every rank,
so all end together and none is left waiting. If a message itself fails, its rank aborts the job.
"""

import itertools
import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from hpcgsm.base.errors import HpcgsmError, describe
from hpcgsm.parallel.world import World, world

Result = TypeVar("Result")
Worker = TypeVar("Worker")
Child = TypeVar("Child")
Argument = TypeVar("Argument")
Arguments = ParamSpec("Arguments")

_FINISH, _CALL, _CALL_EACH = "finish", "call", "call each"


class _Call(NamedTuple):
    """What a rank is asked to do. Workers are known by numbers that rank 0 gives them."""

    function: Callable[..., Any] | None
    """With None, the worker is dropped."""
    arguments: tuple[Any, ...] = ()
    worker: int | None = None
    """This one is the function's first argument."""
    creates: int | None = None
    """The result stays on the rank, as this worker."""


def _bound(function: Callable[..., Any], named: dict[str, Any]) -> Callable[..., Any]:
    return partial(function, **named) if named else function


@dataclass(frozen=True)
class _Failure:
    message: str
    kind: type[HpcgsmError]
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "_Failure":
        kind = type(error) if isinstance(error, HpcgsmError) else HpcgsmError
        return cls(describe(error), kind, "".join(traceback.format_exception(error)))

    def exception(self, rank: int) -> HpcgsmError:
        needs_rank = self.kind is HpcgsmError and not self.message.startswith("On rank ")  # a master may pass one on
        error = self.kind(f"On rank {rank}: {self.message}" if needs_rank else self.message)
        error.add_note(self.trace)
        return error


class Team:
    """The ranks, as rank 0 commands them. Results come in order of rank."""

    def __init__(self, ranks: World) -> None:
        self._world = ranks
        self._workers: dict[int | None, Any] = {}
        self._numbers = itertools.count()
        self._posted: list[_Call] = []
        self.size = ranks.size

    def call(
        self, function: Callable[Arguments, Result], *arguments: Arguments.args, **named: Arguments.kwargs
    ) -> list[Result]:
        """Calls a module's function on every rank."""
        return self._call(_Call(_bound(function, named), arguments))

    def call_each(self, function: Callable[..., Result], by_rank: Sequence[tuple[Any, ...]]) -> list[Result]:
        """It is as `call`, with its own arguments for each rank."""
        return self._call_each(_Call(function), by_rank)

    def create_workers(self, factory: Callable[..., Worker], by_rank: Sequence[tuple[Any, ...]]) -> "Workers[Worker]":
        """Gives rank r the worker factory(*by_rank[r])."""
        self._call_each(_Call(factory, creates=(number := next(self._numbers))), by_rank)
        return Workers(self, number)

    def _call(self, call: _Call) -> list[Any]:
        if self.size > 1:
            self._world.broadcast(pickle.dumps((_CALL, self._posted, call)))
        return self._collect(call)

    def _call_each(self, call: _Call, by_rank: Sequence[tuple[Any, ...]]) -> list[Any]:
        if self.size > 1:
            messages = [pickle.dumps(own) for own in by_rank[1:]]
            self._world.broadcast(pickle.dumps((_CALL_EACH, self._posted, call)))
            for rank, message in enumerate(messages, start=1):
                self._world.send(message, rank)
        return self._collect(call._replace(arguments=by_rank[0]))

    def _execute(self, call: _Call) -> Any:
        posted, self._posted = self._posted, []
        for earlier in posted:
            self._execute(earlier)
        own = () if call.worker is None else (self._workers[call.worker],)
        if call.function is None:
            return self._workers.pop(call.worker, None)
        result = call.function(*own, *call.arguments)
        if call.creates is None:
            return result
        self._workers[call.creates] = result
        return None

    def _collect(self, call: _Call) -> list[Any]:
        if self.size == 1:
            return [self._execute(call)]
        try:
            results = [self._execute(call)]
        finally:
            replies = self._world.gather(b"")
        results += map(pickle.loads, replies[1:])
        for rank, result in enumerate(results):
            if isinstance(result, _Failure):
                raise result.exception(self._world.first + rank)
        return results

    def dismiss(self) -> None:
        """Ends the other ranks' `serve`. They keep their workers, and can serve again."""
        if self.size > 1:
            self._world.broadcast(pickle.dumps((_FINISH, [], None)))

    def serve(self) -> Any:
        """It is what the ranks other than 0 do. It gives the leader's result or failure."""
        try:
            return self._serve()
        except BaseException as error:
            self._world.abort(error)  # This rank has lost its place in the exchange, so rank 0 cannot be told.

    def _serve(self) -> Any:
        while True:
            kind, self._posted, call = pickle.loads(self._world.broadcast())
            if kind == _FINISH:
                return call
            own = self._world.receive() if kind == _CALL_EACH else None
            try:
                reply = pickle.dumps(self._execute(call._replace(arguments=pickle.loads(own)) if own else call))
            except Exception as error:
                reply = pickle.dumps(_Failure.of(error))
            self._world.gather(reply)


class Workers(Generic[Worker]):
    """One worker on each rank. Its methods are named as `Class.method`, so that mypy checks arguments and replies."""

    def __init__(self, team: Team, number: int) -> None:
        self._team, self._number = team, number

    def call(
        self,
        method: Callable[Concatenate[Worker, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> list[Result]:
        return self._team._call(_Call(_bound(method, named), arguments, self._number))

    def call_each(self, method: Callable[[Worker, Argument], Result], by_rank: Sequence[Argument]) -> list[Result]:
        """It is as `call`, with its own argument for each rank."""
        return self._team._call_each(_Call(method, worker=self._number), [(own,) for own in by_rank])

    def post(
        self,
        method: Callable[Concatenate[Worker, Arguments], None],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> None:
        """Makes a call that has no reply. It travels with the team's next call, and so costs no message."""
        self._team._posted.append(_Call(_bound(method, named), arguments, self._number))

    def derive(self, factory: Callable[[Worker, Argument], Child], argument: Argument) -> "Workers[Child]":
        """Gives each rank another worker, which is made from this one."""
        number = next(self._team._numbers)
        self._team._posted.append(_Call(factory, (argument,), self._number, number))
        return Workers(self._team, number)

    def release(self) -> None:
        self._team._posted.append(_Call(None, worker=self._number))


def lead(leader: Callable[[Team], Result]) -> Result:
    """Call this on every rank. Rank 0 runs `leader`, and all return its result or raise its error."""
    ranks = world()
    team = Team(ranks)
    if ranks.size == 1:
        return leader(team)
    if ranks.rank == 0:
        try:
            result = leader(team)
            farewell = pickle.dumps((_FINISH, [], result))
        except BaseException as error:
            ranks.broadcast(pickle.dumps((_FINISH, [], _Failure.of(error))))
            raise
        ranks.broadcast(farewell)
        return result
    if isinstance(outcome := team.serve(), _Failure):
        raise outcome.exception(0)
    return outcome
