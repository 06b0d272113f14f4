"""The way into a fit, on every rank."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpcgsm.config.load import ConfigSource, load_config
from hpcgsm.fitting.description import describe_config, describe_setup, describe_software, identity
from hpcgsm.fitting.driver import Driver
from hpcgsm.fitting.progress import make_reporter
from hpcgsm.fitting.signals import noting_signals
from hpcgsm.parallel.team import Team, lead
from hpcgsm.problem import build_problem
from hpcgsm.run import Run
from hpcgsm.slurm.job import is_requeued
from hpcgsm.store.directory import require_same_run, set_aside, tidy
from hpcgsm.store.lock import Lock
from hpcgsm.store.manifest import write_manifest
from hpcgsm.store.results import write_setup


@dataclass(frozen=True)
class Request:
    source: ConfigSource
    overrides: Sequence[str]
    quiet: bool
    restart: bool
    started: float
    """The moment, by `time.monotonic`, from which the walltime counts."""


def _fit_as_leader(request: Request, team: Team) -> Path:
    problem = build_problem(load_config(request.source, request.overrides))
    directory, wanted = Path(problem.config.run.directory), identity(problem)
    restart = request.restart and not is_requeued()
    if not restart:
        require_same_run(directory, wanted)  # before the lock, which would add a file to a directory that is not ours
    with Lock(directory) as lock, make_reporter(request.quiet) as reporter:
        if restart and (place := set_aside(directory)):
            reporter.warn(f"The earlier run is kept in {place}")
        require_same_run(directory, wanted)
        driver = Driver(team, problem, lock, reporter, request.started)
        tidy(directory)
        write_setup(directory, describe_setup(problem))
        with driver.keeping_status():
            write_manifest(directory, describe_config(problem), wanted, describe_software())
            driver.run()
    return directory


def carry_out(request: Request) -> Run:
    # One thread a rank keeps results independent of the machine's cores. Overflow is how a wild proposal fails.
    with noting_signals(), threadpool_limits(1), np.errstate(all="ignore"):
        return Run(lead(partial(_fit_as_leader, request)))


def fit(config: ConfigSource, *, quiet: bool = False, restart: bool = False) -> Run:
    """Fit a model, or resume what is in the run directory. Under MPI, call this on every rank.

    `config` is the path of a TOML file, or a mapping of the same sections. `quiet` hides the progress
    but not the warnings. `restart` sets aside what the run directory holds, and starts over.
    Raises `InputError` for bad data or settings, and `StoppedError` when a signal or the walltime ends the fit early.
    """
    return carry_out(Request(config, (), quiet, restart, time.monotonic()))
