"""What a fit says as it goes: a bar on a terminal, and plain lines in a log."""

import sys
import time
from typing import Any, Self

import rich.console
import rich.progress

from hpcgsm.base.errors import warn
from hpcgsm.base.formatting import count, criteria_lines, duration, progress_line, summary_table
from hpcgsm.data.calendar import row_name
from hpcgsm.model.fields.cholesky import describe_backend
from hpcgsm.parallel.launcher import writes_to_terminal
from hpcgsm.problem.build import Problem
from hpcgsm.store.run import Run

LOG_SECONDS = (5.0, 600.0)  # the least and the most between two lines
LOG_SHARE = 0.2  # of the time so far, between two lines


class Reporter:
    """Gives the warnings and nothing else."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def warn(self, text: str) -> None:
        warn(text)

    def begin(self, problem: Problem, status: dict[str, Any]) -> None:
        for warning in problem.warnings:
            self.warn(warning)

    def update(self, status: dict[str, Any]) -> None:
        pass

    def end(self, run: Run, status: dict[str, Any]) -> None:
        for warning in run.warnings:
            self.warn(warning)


class LogReporter(Reporter):
    def begin(self, problem: Problem, status: dict[str, Any]) -> None:
        days, sites = problem.dataset.values.shape
        config = problem.config
        rows = count(days, row_name(problem.dataset.dates, config.data.days_per_year))
        work = count(status["chains"], "chain") if "chains" in status else f"method {config.inference.method}"
        groups = f", in {len(status['groups'])} groups" if len(status.get("groups", ())) > 1 else ""
        print(
            f"Fitting {config.model.name} with the {config.field.kind} field to {sites:,} sites and {rows}: "
            f"{work} on {count(status['ranks'], 'rank')}{groups}."
        )
        if problem.mesh:
            print(f"Sparse factorisation: {describe_backend()}")
        if status["iterations_done"]:
            print(f"Resuming after iteration {status['iterations_done']:,}.")
        sys.stdout.flush()
        super().begin(problem, status)
        self._began = self._next_line = time.monotonic()

    def update(self, status: dict[str, Any]) -> None:
        now = time.monotonic()
        if now >= self._next_line:
            print(progress_line(status), flush=True)
            self._next_line = now + min(max(LOG_SHARE * (now - self._began), LOG_SECONDS[0]), LOG_SECONDS[1])

    def end(self, run: Run, status: dict[str, Any]) -> None:
        work = "" if run.criteria else f"{count(status['iterations_done'] - status['warmup'], 'draw')} a chain and "
        cpu = duration(status["warmup_cpu_seconds"] + status["sampling_cpu_seconds"])
        print(f"\n{summary_table(run.summary)}\n")
        if run.criteria:
            print(f"{criteria_lines(run.criteria)}\n")
        verdict = "Converged" if run.converged else "Finished"
        print(f"{verdict} after {work}{cpu} of CPU time. The results are in {run.directory}", flush=True)
        super().end(run, status)


class BarReporter(LogReporter):
    def __init__(self) -> None:
        columns = rich.progress.BarColumn(bar_width=15), rich.progress.TextColumn("{task.description}", markup=False)
        self._bar = rich.progress.Progress(
            *columns, console=rich.console.Console(force_terminal=True), transient=True, auto_refresh=False
        )

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def begin(self, problem: Problem, status: dict[str, Any]) -> None:
        super().begin(problem, status)
        self._task = self._bar.add_task("starting", total=status["iterations_planned"])
        self._bar.start()

    def update(self, status: dict[str, Any]) -> None:
        done, planned = status["iterations_done"], status["iterations_planned"]
        self._bar.update(self._task, completed=done, total=planned, description=progress_line(status), refresh=True)

    def end(self, run: Run, status: dict[str, Any]) -> None:
        self._bar.stop()
        super().end(run, status)


def make_reporter(quiet: bool) -> Reporter:
    if quiet:
        return Reporter()
    return BarReporter() if writes_to_terminal() else LogReporter()
