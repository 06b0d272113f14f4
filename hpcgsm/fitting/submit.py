"""Checks a job's fits, writes its script, and hands that to sbatch."""

import math
import subprocess
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hpcgsm.base.errors import HpcgsmError, InputError
from hpcgsm.fitting.allocation import worthwhile_allocation
from hpcgsm.fitting.description import identity
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.slurm.capacity import partition_capacity
from hpcgsm.slurm.environment import sbatch_environment
from hpcgsm.slurm.grid import Cell, cells
from hpcgsm.slurm.options import Options, sbatch_options
from hpcgsm.slurm.script import batch_script
from hpcgsm.store.destinations import Destinations, inputs_of
from hpcgsm.store.directory import require_room, require_same_run
from hpcgsm.store.files import replacing
from hpcgsm.store.ownership import is_batch_script
from hpcgsm.store.problem import with_stored_algebra

NAME = "job.sbatch"
MEMORY_MARGIN, MEMORY_STEP = 2, 256  # a rank gets this multiple of its need, rounded up to so many megabytes


class Job(NamedTuple):
    script: Path
    fits: int
    options: Options


def _check(source: Path, overrides: Sequence[str], cell: Cell, restart: bool) -> Problem:
    """What the fit would refuse is better refused before it has waited in the queue."""
    try:
        config = load_config(source, [*overrides, *cell.overrides])
        problem = build_problem(config if restart else with_stored_algebra(config, cell.directory))
        require_room(cell.directory, inputs_of(problem.config))
        if not restart:
            require_same_run(cell.directory, identity(problem))
    except InputError as error:
        raise InputError(f"With {', '.join(cell.overrides)}: {error}" if cell.overrides else str(error)) from None
    return problem


def _advice(problem: Problem, cpus_per_rank: int) -> tuple[int, int | None]:
    """Memory is asked for only where SLURM says that the nodes have it."""
    capacity = partition_capacity(problem.config.slurm)
    ranks, _, size = worthwhile_allocation(problem, capacity and max(capacity.cpus // cpus_per_rank, 1))
    megabytes = MEMORY_STEP * math.ceil(MEMORY_MARGIN * size / 2**20 / MEMORY_STEP)
    return ranks, megabytes if capacity and megabytes <= capacity.megabytes_per_cpu * cpus_per_rank else None


def write_script(source: Path, overrides: Sequence[str], restart: bool, array: Sequence[Cell] = ()) -> Job:
    """The job is of the fits in `array`, or else of those that the configuration has."""
    config = load_config(source, overrides)
    slurm, directory, fits = config.slurm, Path(config.run.directory), array or cells(config)
    is_array = bool(array or slurm.grid)
    Destinations([source]).implied(directory / NAME, is_batch_script)
    of_the_fit = [override for override in overrides if not override.lstrip().startswith("slurm.")]
    first = _check(source, overrides, fits[0], restart)
    for cell in fits[1:]:
        _check(source, overrides, cell, restart)
    options = sbatch_options(slurm, directory, len(fits) * is_array, partial(_advice, first))
    text = batch_script(slurm, options, fits, source.absolute(), of_the_fit, restart)
    with replacing(directory / NAME) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape")
    return Job(directory / NAME, len(fits), options)


def submit_script(job: Job) -> str:
    """The job's id. The options are given again as arguments, as SBATCH_ variables beat those in a script."""
    script, environment = job.script, sbatch_environment(job.options)
    flags = [f"--{name}" if own is True else f"--{name}={own}" for name, own in job.options.items() if own is not False]
    try:
        done = subprocess.run(["sbatch", "--parsable", *flags, script], capture_output=True, text=True, env=environment)
    except FileNotFoundError:
        raise HpcgsmError(f"There is no sbatch on this machine's path. The script is in {script}") from None
    if done.returncode:
        raise HpcgsmError(f"sbatch refused {script}:\n{done.stderr.strip()}")
    return done.stdout.strip().rpartition("\n")[2].partition(";")[0]
