"""Checks a job's fits, writes its script, and hands that to sbatch."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from hpcgsm.config.load import load_config
from hpcgsm.errors import HpcgsmError, InputError
from hpcgsm.fitting.description import identity
from hpcgsm.parallel.library import srun_kind
from hpcgsm.problem import build_problem
from hpcgsm.slurm.grid import Cell, cells
from hpcgsm.slurm.script import batch_script
from hpcgsm.store.directory import require_same_run
from hpcgsm.store.files import replacing

NAME = "job.sbatch"


def _check(source: Path, overrides: Sequence[str], cell: Cell, restart: bool) -> None:
    """What the fit would refuse is better refused before it has waited in the queue."""
    try:
        problem = build_problem(load_config(source, [*overrides, *cell.overrides]))
        if not restart:
            require_same_run(cell.directory, identity(problem))
    except InputError as error:
        raise InputError(f"With {', '.join(cell.overrides)}: {error}" if cell.overrides else str(error)) from None


def write_script(source: Path, overrides: Sequence[str], restart: bool) -> tuple[Path, int]:
    """The script's path, and its number of fits."""
    config = load_config(source, overrides)
    slurm, directory, fits = config.slurm, Path(config.run.directory), cells(config)
    if slurm.tasks and slurm.nodes and slurm.tasks < slurm.nodes:
        raise InputError(f"slurm.tasks counts the ranks on all nodes, so it must be at least {slurm.nodes}.")
    if slurm.mpi is None and (slurm.tasks or slurm.nodes or 1) > 1:
        slurm = slurm.model_copy(update={"mpi": srun_kind()})
    of_the_fit = [override for override in overrides if not override.lstrip().startswith("slurm.")]
    text = batch_script(slurm, directory, fits, source.absolute(), of_the_fit, restart)
    for cell in fits:
        _check(source, of_the_fit, cell, restart)
    with replacing(directory / NAME) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape")
    return directory / NAME, len(fits)


def submit_script(script: Path) -> str:
    """The job's id."""
    try:
        done = subprocess.run(["sbatch", "--parsable", script], capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise HpcgsmError(f"There is no sbatch on this machine's path. The script is in {script}") from None
    if done.returncode:
        raise HpcgsmError(f"sbatch refused {script}:\n{done.stderr.strip()}")
    return done.stdout.strip().rpartition("\n")[2].partition(";")[0]
