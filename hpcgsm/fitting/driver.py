"""Rank 0's loop: advance every chain, save, report, and stop when done or told to."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from hpcgsm.errors import HpcgsmError, InputError, StoppedError, describe
from hpcgsm.fitting.deadline import Deadline
from hpcgsm.fitting.description import describe_setup
from hpcgsm.fitting.plan import Plan, is_review
from hpcgsm.fitting.progress import Reporter
from hpcgsm.fitting.resume import resume
from hpcgsm.fitting.signals import vital_signs
from hpcgsm.mcmc.sampler import Sampler
from hpcgsm.mcmc.tuning import Settings
from hpcgsm.parallel.team import Team
from hpcgsm.problem import Problem
from hpcgsm.run import Run
from hpcgsm.store.checkpoints import save_checkpoint
from hpcgsm.store.lock import Lock
from hpcgsm.store.results import write_summary
from hpcgsm.store.status import write_status

STATUS_SECONDS = 1.0
TIMED_ITERATIONS = 30


def sampler_settings(problem: Problem) -> Settings:
    inference, sampler = problem.config.inference, problem.config.sampler
    return Settings(
        inference.seed, inference.chains, inference.warmup, sampler.cycles, sampler.leapfrog_steps, sampler.tiles
    )


class Driver:
    def __init__(self, team: Team, problem: Problem, lock: Lock, reporter: Reporter, started: float) -> None:
        """Reads what the run directory holds, and changes nothing in it."""
        config = problem.config
        self._team = team
        self._problem = problem
        self.setup = describe_setup(problem)
        self._lock = lock
        self._reporter = reporter
        self._directory = Path(config.run.directory)
        self._settings = settings = sampler_settings(problem)
        self._deadline = Deadline(config.run.walltime, started)
        self._cpu_seconds, self._clock = sum(team.call(time.process_time)), started
        self._sampler = Sampler(team, problem.model, problem.censored.observed, settings)
        self._checkpoint, self._tally, self._trace = resume(self._directory, self._sampler, settings, reporter.warn)
        self._checkpointed = self._tally.iterations_done if self._checkpoint else None
        self._checkpoint_seconds = 0.0
        self._durations: deque[float] = deque(maxlen=TIMED_ITERATIONS + 1)
        self._signal: str | None = None
        self._summarized: tuple[int, pd.DataFrame] | None = None
        wanted, draws = config.inference.draws, len(self._trace)
        if wanted is not None and wanted < draws:
            raise InputError(f"inference.draws is {wanted}, but {self._directory} already holds {draws}.")
        self._plan = Plan(config.inference)
        self._plan.review(draws, self._trace.scalars())

    @property
    def _seconds_per_iteration(self) -> float | None:
        """A process's first iteration compiles and fills caches, so it does not count."""
        return fmean(list(self._durations)[1:]) if len(self._durations) > 1 else None

    def _status(self, state: str, message: str | None = None) -> dict[str, Any]:
        done, pace = self._tally.iterations_done, self._seconds_per_iteration
        planned = done if state == "finished" else max(done, self._settings.warmup + self._plan.expected)
        return {
            "state": state,
            "message": message,
            **asdict(self._tally),
            "iterations_planned": planned,
            "warmup": self._settings.warmup,
            "chains": self._settings.chains,
            "ranks": self._team.size,
            "seconds_per_iteration": pace,
            "seconds_left": pace * (planned - done) if pace and state == "running" else None,
            "diagnostics": self._plan.diagnostics,
        }

    def _write_status(self, state: str, message: str | None = None) -> None:
        self._lock.confirm()
        write_status(self._directory, self._status(state, message))

    @contextmanager
    def keeping_status(self) -> Iterator[None]:
        self._write_status("running")
        try:
            yield
        except BaseException as error:
            with suppress(HpcgsmError, OSError):  # the first error is the one to tell
                self._write_status("stopped" if isinstance(error, StoppedError) else "failed", describe(error))
            raise
        self._write_status("finished")

    def _poll_ranks(self) -> None:
        seconds, signals = zip(*self._team.call(vital_signs), strict=True)
        spent, self._cpu_seconds = sum(seconds) - self._cpu_seconds, sum(seconds)
        if self._tally.iterations_done <= self._settings.warmup:
            self._tally.warmup_cpu_seconds += spent
        else:
            self._tally.sampling_cpu_seconds += spent
        before, self._clock = self._clock, time.monotonic()
        self._tally.elapsed_seconds += self._clock - before
        self._signal = next(filter(None, signals), None)

    def _iterate(self) -> None:
        began = time.monotonic()
        iteration = self._tally.iterations_done + 1
        draws = [self._sampler.advance(chain, iteration) for chain in range(self._settings.chains)]
        self._tally.iterations_done = iteration
        for draw in draws:
            self._tally.nonfinite_proposals += int(draw.statistics["nonfinite_proposals"])
            self._tally.nonfinite_day_proposals += int(draw.statistics["nonfinite_day_proposals"])
        if iteration > self._settings.warmup:
            self._trace.append(draws)
            if is_review(len(self._trace)):
                self._plan.review(len(self._trace), self._trace.scalars())
        self._poll_ranks()
        self._durations.append(time.monotonic() - began)

    def _save_draws(self) -> None:
        self._lock.confirm()
        self._trace.save()

    def _save(self) -> None:
        """The draws go first, so that no checkpoint is ever ahead of them."""
        if self._checkpointed == self._tally.iterations_done:
            return
        began = time.monotonic()
        self._save_draws()
        chains = map(self._sampler.export, range(self._settings.chains))
        self._checkpoint = save_checkpoint(self._directory, self._tally, chains, self._checkpoint)
        self._checkpointed, self._checkpoint_seconds = self._tally.iterations_done, time.monotonic() - began
        self._tally.saving_seconds += self._checkpoint_seconds

    def _stop_if_asked(self) -> None:
        pace = self._seconds_per_iteration or max(self._durations, default=0.0)
        if reason := self._signal or self._deadline.reached(pace, self._checkpoint_seconds):
            self._save()
            done = self._tally.iterations_done
            raise StoppedError(f"Stopped by {reason} after {done} iterations. Run the same fit again to resume.")

    def _summary(self) -> pd.DataFrame:
        if self._summarized is None or self._summarized[0] != len(self._trace):
            self._save_draws()
            self._summarized = len(self._trace), self._trace.summary(self.setup)
        return self._summarized[1]

    def _sample(self) -> None:
        last_checkpoint = last_status = time.monotonic()
        while not self._plan.is_complete(len(self._trace), self._summary):
            self._stop_if_asked()
            self._iterate()
            if time.monotonic() - last_checkpoint >= self._problem.config.run.checkpoint_seconds:
                self._save()
                last_checkpoint = time.monotonic()
            if self._trace.is_full:
                self._save_draws()
            self._reporter.update(self._status("running"))
            if time.monotonic() - last_status >= STATUS_SECONDS:
                self._write_status("running")
                last_status = time.monotonic()

    def run(self) -> None:
        self._reporter.begin(self._problem, self._status("running"))
        if self._team.size > (tiles := self._sampler.tile_count):
            self._reporter.warn(
                f"Only {tiles} of the {self._team.size} ranks have days. sampler.tiles cuts them finer."
            )
        self._trace.discard_stale()
        if self._checkpoint is None:
            self._sampler.start()
        self._poll_ranks()
        self._save()  # so that every later checkpoint has one before it, and a full disk shows at once
        self._sample()
        self._save()
        self._plan.review(len(self._trace), self._trace.scalars())
        run = Run(self._directory)
        run.summary = self._summary()
        self._lock.confirm()
        self._trace.write_posterior(self.setup)
        write_summary(self._directory, run.summary)
        self._reporter.end(run, self._status("finished"))
