"""A job's options of sbatch, from the keys of [slurm], `slurm.options` and our own defaults."""

import math
import os
import re
from collections.abc import Callable
from pathlib import Path

from hpcgsm.base.errors import InputError, warn
from hpcgsm.config.schema import SlurmSection

Options = dict[str, str | int | bool]
"""By long name. True is an option without a value, and False is one that the user has turned off."""
Advice = Callable[[int], tuple[int, int | None]]
"""Takes the CPUs of a rank. Gives the ranks to ask for, and any megabytes to ask for with each."""

OPTION_OF_KEY = {
    "name": "job-name",
    "nodes": "nodes",
    "tasks": "ntasks",
    "partition": "partition",
    "account": "account",
    "time": "time",
    "memory": "mem-per-cpu",
}
MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")  # sbatch takes only one of these.
MEGABYTES = {"K": 1 / 1024, "": 1, "M": 1, "G": 1024, "T": 1024**2}
COUNTS_OF_RANKS = ("ntasks", "ntasks-per-node", "ntasks-per-gpu")
NOT_COUNTS_OF_RANKS = ("ntasks-per-socket", "ntasks-per-core", "cpus-per-task", "mincpus", "exclusive")


def _count(options: Options, name: str) -> int | None:
    if (value := options.get(name, False)) is False:
        return None
    if not re.fullmatch(r"0*[1-9][0-9]*", str(value)):
        raise InputError(f"slurm.options: {name} must be a whole number, and at least 1, not {value!r}.")
    return int(value)


def _memory_per_cpu(memory: str, cpus: int) -> str:
    """`slurm.memory` is for a rank, and SLURM has no option for that."""
    if cpus == 1:
        return memory
    if not (match := re.fullmatch(r"([0-9]+)(?:([KMGT])B?)?", memory.upper())):
        raise InputError(f'slurm.memory must be a whole number with a unit, such as "2G" or "500M", not {memory!r}.')
    return f"{math.ceil(int(match[1]) * MEGABYTES[match[2] or ''] / cpus)}M"


def _chosen(slurm: SlurmSection) -> Options:
    """What the user has asked for. A key, and so its flag, beats an entry of `slurm.options` for the same thing."""
    options = {"ntasks-per-node" if name == "tasks-per-node" else name: own for name, own in slurm.options.items()}
    for key, name in OPTION_OF_KEY.items():
        value = getattr(slurm, key)
        if value == SlurmSection.model_fields[key].default:
            continue
        for rival in MEMORY if key == "memory" else (name,):
            if (other := options.pop(rival, False)) is not False and (rival, str(other)) != (name, str(value)):
                warn(f"slurm.{key} is {value}, so {rival} = {other} in slurm.options is left out.")
        options[name] = _memory_per_cpu(value, _count(options, "cpus-per-task") or 1) if key == "memory" else value
    return options


def _require_room(options: Options, nodes: int | None) -> None:
    tasks, each = _count(options, "ntasks"), _count(options, "ntasks-per-node")
    if tasks and nodes and tasks < nodes:
        raise InputError(f"slurm.tasks counts the ranks on all nodes, so it must be at least {nodes}.")
    if tasks and nodes and each and tasks > nodes * each:
        raise InputError(
            f"{tasks} ranks do not fit in nodes = {nodes} with ntasks-per-node = {each}. "
            f"Leave out the number of tasks to get {nodes * each} ranks, or ask for more nodes."
        )


def _size(options: Options, advise: Advice) -> Options:
    """It counts the ranks only if the user has not, since SLURM would let our count beat theirs."""
    is_range = not str(options.get("nodes", 1) or 1).isdecimal()
    nodes = None if is_range else _count(options, "nodes")
    _require_room(options, nodes)
    if any(_count(options, name) for name in COUNTS_OF_RANKS):
        return {}
    if not (is_range or nodes or options.get("nodelist") or options.get("nodefile")):
        cpus = _count(options, "cpus-per-task") or 1
        ranks, megabytes = advise(cpus)
        has_memory = megabytes is None or any(name in options for name in MEMORY) or _site_sets_memory()
        return {"ntasks": ranks} | ({} if has_memory else {"mem-per-cpu": _memory_per_cpu(f"{megabytes}M", cpus)})
    if names := [name for name in NOT_COUNTS_OF_RANKS if options.get(name)]:
        warn(f"{names[0]} in slurm.options adds no ranks, so the job has one a node. Give --tasks for more.")
    return {"ntasks": nodes} if nodes else {"ntasks-per-node": 1}


def _site_sets_memory() -> bool:
    return any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)


def _log_path(directory: Path, name: str) -> str:
    if "\\" in str(directory):
        raise InputError(f"SLURM cannot write a log under a path with a backslash. Move {directory}.")
    return f"{str(directory).replace('%', '%%')}/{name}"


def sbatch_options(slurm: SlurmSection, directory: Path, fits: int, advise: Advice) -> Options:
    """`fits` are those of an array, and 0 for a job that is none."""
    chosen = _chosen(slurm)
    if chosen.get("array", False) is not False and not fits:
        raise InputError(
            "With array in slurm.options, every task would fit in the same run directory. "
            "Leave it out, and list the settings that differ in slurm.grid."
        )
    _count(chosen, "cpus-per-task")  # srun is given it too, so it is checked here.
    defaults: Options = {
        "job-name": slurm.name,
        "array": f"0-{fits - 1}" if fits else False,
        "output": _log_path(directory, "slurm-%A_%a.out" if fits else "slurm-%j.out"),
        "open-mode": "append",
        "requeue": not chosen.get("no-requeue"),
    }
    return defaults | chosen | _size(chosen, advise)


def has_one_rank(options: Options) -> bool:
    """Whether that is certain before the job starts."""
    return _count(options, "ntasks") == 1
