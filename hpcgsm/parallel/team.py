"""Rank 0 leads, as ordinary serial code. Every rank, 0 included, holds a worker whose methods it calls.

An exception on any rank travels to rank 0 as that call's result, and from there to every rank,
so all end together and none is left waiting. If a message itself fails, its rank aborts the job.
"""

import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from hpcgsm.base.errors import HpcgsmError, describe
from hpcgsm.parallel.world import World, world

Result = TypeVar("Result")

Method = str | Callable[..., Any]

_HIRE = "hire"
_FINISH = "finish"
_CALL = "call"
_CALL_EACH = "call each"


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
        error = self.kind(f"On rank {rank}: {self.message}" if self.kind is HpcgsmError else self.message)
        error.add_note(self.trace)
        return error


class Team:
    def __init__(self, ranks: World) -> None:
        self._world = ranks
        self._worker: Any = None
        self._posted: list[tuple[Method, tuple[Any, ...]]] = []
        self.size = ranks.size

    def hire(self, factory: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
        """Give rank r the worker factory(*arguments[r])."""
        self.call_each(_HIRE, [(factory, *own) for own in arguments])

    def post(self, method: Method, *arguments: Any) -> None:
        """A call whose result is not wanted. It travels with the next one, and so costs no message."""
        self._posted.append((method, arguments))

    def call(self, method: Method, *arguments: Any) -> list[Any]:
        """Call a worker's method by name, or a module's function, on every rank. Results come in order of rank."""
        if self.size > 1:
            self._world.broadcast(pickle.dumps((_CALL, self._posted, method, arguments)))
        return self._collect(method, arguments)

    def call_each(self, method: Method, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """As `call`, with its own arguments for each rank."""
        if self.size > 1:
            messages = [pickle.dumps(own) for own in arguments[1:]]
            self._world.broadcast(pickle.dumps((_CALL_EACH, self._posted, method, None)))
            for rank, message in enumerate(messages, start=1):
                self._world.send(message, rank)
        return self._collect(method, arguments[0])

    def _execute(self, method: Method, arguments: tuple[Any, ...]) -> Any:
        posted, self._posted = self._posted, []
        for earlier in posted:
            self._execute(*earlier)
        if callable(method):
            return method(*arguments)
        if method != _HIRE:
            return getattr(self._worker, method)(*arguments)
        self._worker = arguments[0](*arguments[1:])
        return None

    def _collect(self, method: Method, arguments: tuple[Any, ...]) -> list[Any]:
        if self.size == 1:
            return [self._execute(method, arguments)]
        try:
            results = [self._execute(method, arguments)]
        finally:
            replies = self._world.gather(b"")
        results += map(pickle.loads, replies[1:])
        for rank, result in enumerate(results):
            if isinstance(result, _Failure):
                raise result.exception(rank)
        return results

    def serve(self) -> Any:
        """What ranks other than 0 do. Returns the leader's result or failure."""
        while True:
            kind, self._posted, method, arguments = pickle.loads(self._world.broadcast())
            if kind == _FINISH:
                return arguments
            own = self._world.receive() if kind == _CALL_EACH else None
            try:
                reply = pickle.dumps(self._execute(method, pickle.loads(own) if own else arguments))
            except Exception as error:
                reply = pickle.dumps(_Failure.of(error))
            self._world.gather(reply)


def lead(leader: Callable[[Team], Result]) -> Result:
    """Call this on every rank. Rank 0 runs `leader`, and all return its result or raise its error."""
    ranks = world()
    team = Team(ranks)
    if ranks.size == 1:
        return leader(team)
    if ranks.rank == 0:
        try:
            result = leader(team)
            farewell = pickle.dumps((_FINISH, [], "", result))
        except BaseException as error:
            ranks.broadcast(pickle.dumps((_FINISH, [], "", _Failure.of(error))))
            raise
        ranks.broadcast(farewell)
        return result
    try:
        outcome = team.serve()
    except BaseException as error:
        ranks.abort(error)  # This rank has lost its place in the exchange, so rank 0 cannot be told.
    if isinstance(outcome, _Failure):
        raise outcome.exception(0)
    return outcome
