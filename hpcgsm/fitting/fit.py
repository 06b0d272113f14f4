"""The way into a fit, on every rank. Ranks other than 0 never import the libraries that read and write files."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit on threads reaches it)
from threadpoolctl import threadpool_limits

from hpcgsm.config.load import ConfigSource
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.signals import noting_signals
from hpcgsm.parallel.team import Team, lead
from hpcgsm.slurm.grid import cells, toml_value

if TYPE_CHECKING:
    from hpcgsm.store.run import Run


def _lead(request: Request, team: Team) -> Path:
    from hpcgsm.fitting.leader import fit_as_leader

    return fit_as_leader(request, team)


def carry_out(request: Request) -> Path:
    """Gives the run directory."""
    # One thread a rank keeps results independent of the machine's cores. Overflow is how a wild proposal fails.
    with noting_signals(), threadpool_limits(1), np.errstate(all="ignore"):
        return lead(partial(_lead, request))


def cells_of_grid(source: ConfigSource, overrides: Sequence[str]) -> list[list[str]]:
    """The further overrides of each fit."""

    def find(_: Team) -> list[list[str]]:
        from hpcgsm.problem.configuration import load_config

        found = cells(load_config(source, overrides))
        return [[*cell.overrides, f"run.directory={toml_value(str(cell.directory))}"] for cell in found]

    return lead(find)


def fit(config: ConfigSource, *, quiet: bool = False, restart: bool = False) -> "Run":
    """Fit a model, or resume what is in the run directory. It gives the `Run`. Under MPI, call this on every rank.

    It raises `InputError` for bad data or settings, and `StoppedError` when a signal or the walltime ends it early.

    Args:
        config: The path of a TOML file, or a mapping of the same sections.
        quiet: It hides the progress, but not the warnings.
        restart: It sets aside what has been fitted, and starts over.
    """
    from hpcgsm.store.run import Run

    return Run(carry_out(Request(config, (), quiet, restart, time.monotonic())))
