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
import xarray as xr

from hpcgsm.analysis.summary import components, summarize, unconverged
from hpcgsm.config.schema import walltime_seconds
from hpcgsm.errors import HpcgsmError, InputError, StoppedError, describe
from hpcgsm.fitting.description import describe_setup
from hpcgsm.fitting.plan import Plan, is_review
from hpcgsm.fitting.progress import Reporter
from hpcgsm.fitting.signals import received_signal
from hpcgsm.fitting.trace import Trace
from hpcgsm.mcmc.sampler import Sampler
from hpcgsm.mcmc.tuning import Settings
from hpcgsm.parallel.team import Team
from hpcgsm.problem import Problem
from hpcgsm.run import Run
from hpcgsm.store.checkpoints import Tally, load_checkpoint, save_checkpoint
from hpcgsm.store.results import label_draws, write_results
from hpcgsm.store.status import write_status

STATUS_SECONDS = 1.0
TIMED_ITERATIONS = 30
WALLTIME_ITERATIONS = 2  # how many must fit in the time left, beside the seconds below
WALLTIME_SECONDS = 2.0


def sampler_settings(problem: Problem) -> Settings:
    inference, sampler = problem.config.inference, problem.config.sampler
    return Settings(inference.seed, inference.chains, inference.warmup, problem.cycles, sampler.leapfrog_steps)


def _vital_signs() -> tuple[float, str | None]:
    return time.process_time(), received_signal()


class Driver:
    def __init__(self, team: Team, problem: Problem, reporter: Reporter, started: float) -> None:
        config = problem.config
        self._team = team
        self._problem = problem
        self._reporter = reporter
        self._directory = Path(config.run.directory)
        self._settings = sampler_settings(problem)
        self._deadline = started + walltime_seconds(config.run.walltime) if config.run.walltime else float("inf")
        self._cpu_seconds = sum(team.call(time.process_time))
        self._sampler = Sampler(team, problem.model, problem.censored.observed, self._settings)
        self._plan = Plan(config.inference.draws, self._settings.chains)
        self._tally = Tally()
        self._checkpointed: int | None = None
        self._durations: deque[float] = deque(maxlen=TIMED_ITERATIONS + 1)
        self._signal: str | None = None

    def restore(self) -> None:
        """Read what the run directory holds, and change nothing in it."""
        tally = load_checkpoint(self._directory, self._settings.chains, self._sampler.restore, self._reporter.warn)
        if tally is not None:
            self._tally, self._checkpointed = tally, tally.iterations_done
        draws = max(0, self._tally.iterations_done - self._settings.warmup)
        if self._plan.wanted is not None and self._plan.wanted < draws:
            raise InputError(f"inference.draws is {self._plan.wanted}, but {self._directory} already holds {draws}.")
        self._trace = Trace(self._directory, [parameter.name for parameter in self._problem.model.scalars], draws)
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

    @contextmanager
    def keeping_status(self) -> Iterator[None]:
        write_status(self._directory, self._status("running"))
        try:
            yield
        except BaseException as error:
            state = "stopped" if isinstance(error, StoppedError) else "failed"
            with suppress(HpcgsmError):  # the first error is the one to tell
                write_status(self._directory, self._status(state, describe(error)))
            raise
        write_status(self._directory, self._status("finished"))

    def _poll_ranks(self) -> None:
        seconds, signals = zip(*self._team.call(_vital_signs), strict=True)
        spent, self._cpu_seconds = sum(seconds) - self._cpu_seconds, sum(seconds)
        if self._tally.iterations_done <= self._settings.warmup:
            self._tally.warmup_cpu_seconds += spent
        else:
            self._tally.sampling_cpu_seconds += spent
        self._signal = next(filter(None, signals), None)

    def _iterate(self) -> None:
        began = time.monotonic()
        iteration = self._tally.iterations_done + 1
        draws = [self._sampler.advance(chain, iteration) for chain in range(self._settings.chains)]
        self._tally.iterations_done = iteration
        if iteration > self._settings.warmup:
            self._trace.append(draws)
            if is_review(len(self._trace)):
                self._plan.review(len(self._trace), self._trace.scalars())
        self._poll_ranks()
        self._durations.append(time.monotonic() - began)

    def _checkpoint(self) -> None:
        """The draws go first, so that no checkpoint is ever ahead of them."""
        if self._checkpointed != self._tally.iterations_done:
            self._trace.save()
            save_checkpoint(self._directory, self._tally, map(self._sampler.export, range(self._settings.chains)))
            self._checkpointed = self._tally.iterations_done

    def _stop_if_asked(self) -> None:
        reserve = WALLTIME_ITERATIONS * (self._seconds_per_iteration or 0) + WALLTIME_SECONDS
        reason = self._signal or ("run.walltime" if time.monotonic() + reserve > self._deadline else None)
        if reason:
            self._checkpoint()
            done = self._tally.iterations_done
            raise StoppedError(f"Stopped by {reason} after {done} iterations. Run the same fit again to resume.")

    def _results(self) -> tuple[xr.DataTree, pd.DataFrame]:
        tree = label_draws(self._trace.everything(), describe_setup(self._problem))
        return tree, summarize(components(tree["posterior"].to_dataset()))

    def _sample(self) -> None:
        last_checkpoint = last_status = time.monotonic()
        while not self._plan.is_complete(len(self._trace), lambda: not unconverged(self._results()[1])):
            self._stop_if_asked()
            self._iterate()
            if time.monotonic() - last_checkpoint >= self._problem.config.run.checkpoint_seconds:
                self._checkpoint()
                last_checkpoint = time.monotonic()
            status = self._status("running")
            self._reporter.update(status)
            if time.monotonic() - last_status >= STATUS_SECONDS:
                write_status(self._directory, status)
                last_status = time.monotonic()

    def run(self) -> None:
        self._reporter.begin(self._problem, self._status("running"))
        self._trace.discard_stale()
        if self._checkpointed is None:
            self._sampler.start()
            self._poll_ranks()
        self._sample()
        self._checkpoint()
        self._plan.review(len(self._trace), self._trace.scalars())
        write_results(self._directory, *self._results())
        self._reporter.end(Run(self._directory), self._status("finished"))
