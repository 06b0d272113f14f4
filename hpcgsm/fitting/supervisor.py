"""What rank 0 does around any method's work: it keeps the status and the clocks, saves, and stops when told to."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import HpcgsmError, StoppedError, describe, explaining_failed_algebra
from hpcgsm.fitting.deadline import Deadline
from hpcgsm.fitting.description import describe_setup
from hpcgsm.fitting.progress import Reporter
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.vital_signs import vital_signs
from hpcgsm.parallel.spread import over
from hpcgsm.parallel.team import Team
from hpcgsm.problem.build import Problem
from hpcgsm.store.checkpoints import Tally, save_checkpoint
from hpcgsm.store.destinations import inputs_of
from hpcgsm.store.directory import require_room
from hpcgsm.store.lock import Lock
from hpcgsm.store.names import TALLY, to_stored
from hpcgsm.store.status import write_status

STATUS_SECONDS = 1.0
TIMED_STEPS = 30


class Supervisor(ABC):
    recorded_options: dict[str, Any] | None = None
    """The method's own constants, as the run records them."""

    def __init__(self, team: Team, problem: Problem, lock: Lock, reporter: Reporter, request: Request) -> None:
        """A subclass reads what the run directory holds, and changes nothing in it."""
        self._team, self._spread = team, over(team)
        self._problem = problem
        self.setup = describe_setup(problem)
        self._lock = lock
        self._reporter = reporter
        self._directory = Path(problem.config.run.directory)
        self._deadline = Deadline(problem.config.run.walltime, request.started)
        self._first_signs = self._signs = team.call(vital_signs)
        self._clock = request.started
        self._checkpoint_seconds = 0.0
        self._last_checkpoint = self._last_status = time.monotonic()
        self._durations: deque[float] = deque(maxlen=TIMED_STEPS + 1)
        self._signal: str | None = None
        self._take_up(None, Tally())

    def _take_up(self, checkpoint: Path | None, tally: Tally) -> None:
        self._checkpoint, self._tally = checkpoint, tally
        self._checkpointed = tally.iterations_done if checkpoint else None

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def _progress(self, state: str) -> dict[str, Any]:
        """The method's own part of the status."""

    @abstractmethod
    def _export(self) -> Iterable[Iterable[dict[str, Array]]]:
        """What a checkpoint holds, by chain and in pieces. Anything that must be on disk before it is saved here."""

    @property
    def _pace(self) -> float | None:
        """Seconds a step. A process's first one compiles and fills caches, so it does not count."""
        return fmean(list(self._durations)[1:]) if len(self._durations) > 1 else None

    def _status(self, state: str, message: str | None = None) -> dict[str, Any]:
        common = {"state": state, "message": message, **to_stored(TALLY, asdict(self._tally)), "ranks": self._team.size}
        shares = [now.working_share(first) for first, now in zip(self._first_signs, self._signs, strict=True)]
        return common | {"working_shares": shares} | self._progress(state)

    def _write_status(self, state: str, message: str | None = None) -> None:
        self._lock.confirm()
        write_status(self._directory, self._status(state, message))

    def _prepare_export(self) -> None:
        """Call this before writing the results. A file may have been put in their way while the fit ran."""
        self._lock.confirm()
        require_room(self._directory, inputs_of(self._problem.config))

    @contextmanager
    def keeping_status(self) -> Iterator[None]:
        self._write_status("running")
        try:
            with explaining_failed_algebra():
                yield
        except BaseException as error:
            with suppress(HpcgsmError, OSError):  # the first error is the one to tell
                self._write_status("stopped" if isinstance(error, StoppedError) else "failed", describe(error))
            raise
        self._write_status("finished")

    def _poll_ranks(self, is_warmup: bool = False) -> None:
        earlier, self._signs = self._signs, self._team.call(vital_signs)
        spent = sum(own.cpu_seconds for own in self._signs) - sum(own.cpu_seconds for own in earlier)
        if is_warmup:
            self._tally.warmup_cpu_seconds += spent
        else:
            self._tally.sampling_cpu_seconds += spent
        before, self._clock = self._clock, time.monotonic()
        self._tally.elapsed_seconds += self._clock - before
        self._signal = next(filter(None, (own.signal for own in self._signs)), None)

    def _save(self) -> None:
        if self._checkpointed == self._tally.iterations_done:
            return
        began = time.monotonic()
        self._lock.confirm()
        self._checkpoint = save_checkpoint(self._directory, self._tally, self._export(), self._checkpoint)
        self._checkpointed, self._last_checkpoint = self._tally.iterations_done, time.monotonic()
        self._checkpoint_seconds = self._last_checkpoint - began
        self._tally.saving_seconds += self._checkpoint_seconds

    def _stop_if_asked(self) -> None:
        pace = self._pace or max(self._durations, default=0.0)
        if reason := self._signal or self._deadline.reached(pace, self._checkpoint_seconds):
            self._save()
            done = self._tally.iterations_done
            raise StoppedError(f"Stopped by {reason} after {done} iterations. Run the same fit again to resume.")

    def _after_step(self) -> None:
        if time.monotonic() - self._last_checkpoint >= self._problem.config.run.checkpoint_seconds:
            self._save()
        self._reporter.update(self._status("running"))
        if time.monotonic() - self._last_status >= STATUS_SECONDS:
            self._write_status("running")
            self._last_status = time.monotonic()
