"""The way into a fit, on every rank."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpcgsm.config.load import ConfigSource, load_config
from hpcgsm.fitting.description import describe_config, describe_setup, identity
from hpcgsm.fitting.driver import Driver
from hpcgsm.fitting.progress import Reporter, make_reporter
from hpcgsm.fitting.signals import noting_signals
from hpcgsm.parallel.team import Team, lead
from hpcgsm.problem import build_problem
from hpcgsm.run import Run
from hpcgsm.store.manifest import require_same_run, write_manifest
from hpcgsm.store.results import write_setup
from hpcgsm.store.status import exclusive


def _fit_as_leader(
    source: ConfigSource, overrides: Sequence[str], reporter: Reporter, started: float, team: Team
) -> Path:
    problem = build_problem(load_config(source, overrides))
    directory = Path(problem.config.run.directory)
    wanted = identity(problem)
    require_same_run(directory, wanted)  # before the lock, which would add a file to a directory that is not ours
    with exclusive(directory), reporter:
        require_same_run(directory, wanted)
        driver = Driver(team, problem, reporter, started)
        driver.restore()
        write_setup(directory, describe_setup(problem))
        with driver.keeping_status():
            write_manifest(directory, describe_config(problem), wanted)
            driver.run()
    return directory


def fit_with_overrides(source: ConfigSource, overrides: Sequence[str], quiet: bool, started: float) -> Run:
    """`started` is the moment, by `time.monotonic`, from which the walltime counts."""
    # One thread a rank keeps results independent of the machine's cores. Overflow is how a wild proposal fails.
    with noting_signals(), threadpool_limits(1), np.errstate(all="ignore"):
        return Run(lead(partial(_fit_as_leader, source, overrides, make_reporter(quiet), started)))


def fit(config: ConfigSource, *, quiet: bool = False) -> Run:
    """Fit a model, or resume what is in the run directory. Under MPI, call this on every rank.

    `config` is the path of a TOML file, or a mapping of the same sections. `quiet` hides the progress
    but not the warnings. Raises `InputError` for bad data or settings, and `StoppedError` when a signal or
    the walltime ends the fit early.
    """
    return fit_with_overrides(config, (), quiet, time.monotonic())
