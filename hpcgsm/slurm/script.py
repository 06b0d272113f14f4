"""The text of a batch script. No value from the user is ever read as shell or as another directive."""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpcgsm.config.schema import SlurmSection
from hpcgsm.errors import InputError
from hpcgsm.slurm.grid import Cell, toml_value

LINGER_SECONDS = 30  # for which ranks may outlive the first to end

REQUEUEING = """\
# Only a job that has saved something goes back in the queue, so that none goes round for ever.
saved() { ls -- "$run/checkpoints" 2>/dev/null; }
before=$(saved)
requeue() {
    if [ "$(saved)" != "$before" ]; then
        scontrol requeue "$job"
    else
        echo "Not requeued: the fit saved nothing new. Give the job more time." >&2
    fi
}

# The fit stops itself before the time limit. SIGTERM means scancel, preemption, or that it could not.
terminated() {
    if scontrol show job "$job" | grep -q 'JobState=[A-Z]* Reason=TimeLimit'; then requeue; fi
    wait
    exit 75
}
trap terminated TERM
"""

ENDING = """\
wait $!
status=$?
if [ $status = 75 ]; then requeue; fi
trap '' TERM
exit $status
"""


def _directive(name: str, value: object) -> str:
    if not re.fullmatch(r"[a-z][a-z-]*", name):
        raise InputError(f"slurm.options: {name!r} is not the long name of an option of sbatch, such as 'qos'.")
    if value is True:
        return f"#SBATCH --{name}"
    text = str(value)
    if not text.isprintable():
        raise InputError(f"A batch script cannot hold a line break or a control character in --{name}: {text!r}.")
    if not re.fullmatch(r"[\w%+,./:=@-]+", text, re.ASCII):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{name}={text}"


def _log_path(directory: Path, name: str) -> str:
    if "\\" in str(directory):
        raise InputError(f"SLURM cannot write a log under a path with a backslash. Move {directory}.")
    return f"{str(directory).replace('%', '%%')}/{name}"


def _directives(slurm: SlurmSection, directory: Path, array: int | None) -> list[str]:
    options = {
        "job-name": slurm.name,
        "nodes": slurm.nodes,
        "ntasks": slurm.tasks or slurm.nodes or 1,
        "partition": slurm.partition,
        "account": slurm.account,
        "time": slurm.time,
        "mem-per-cpu": slurm.memory,
        "array": array and f"0-{array - 1}",
        "output": _log_path(directory, "slurm-%A_%a.out" if array else "slurm-%j.out"),
        "open-mode": "append",
        "requeue": True,
    }
    given = {name: own for name, own in (options | slurm.options).items() if own is not None and own is not False}
    return [_directive(name, value) for name, value in given.items()]


def _settings(overrides: Iterable[str]) -> str:
    return " ".join(f"--set={shlex.quote(override)}" for override in overrides)


def _choice(cells: Sequence[Cell], is_array: bool) -> list[str]:
    if not is_array:
        return ["job=$SLURM_JOB_ID", f"run={shlex.quote(str(cells[0].directory))}"]
    lines = ["job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID", "case $SLURM_ARRAY_TASK_ID in"]
    for index, (directory, overrides) in enumerate(cells):
        settings = _settings([*overrides, f"run.directory={toml_value(str(directory))}"])
        lines += [f"{index})", f"    run={shlex.quote(str(directory))}", f"    cell=({settings}) ;;"]
    return [*lines, '*) echo "The grid has no cell $SLURM_ARRAY_TASK_ID." >&2; exit 2 ;;', "esac"]


def batch_script(
    slurm: SlurmSection, directory: Path, cells: Sequence[Cell], config: Path, overrides: Sequence[str], restart: bool
) -> str:
    is_array = bool(slurm.grid)
    launch = [
        "srun",
        *([f"--mpi={slurm.mpi}"] if slurm.mpi else []),
        "--kill-on-bad-exit=0",
        f"--wait={LINGER_SECONDS}",
    ]
    fit = [shlex.join([sys.executable, "-P", "-m", "hpcgsm", "fit", str(config), *["--restart"] * restart])]
    fit += [_settings(overrides)] * bool(overrides) + ['"${cell[@]}"'] * is_array
    paragraphs = [
        [
            "#!/bin/bash -l" if slurm.modules else "#!/bin/bash",
            "# Written by hpcgsm submit. It runs the fit, and requeues itself until that has finished or failed.",
            *_directives(slurm, directory, len(cells) if is_array else None),
        ],
        [f"module load {shlex.quote(module)} || exit" for module in slurm.modules],
        _choice(cells, is_array),
        REQUEUEING.splitlines(),
        [f"{shlex.join(launch)} \\", f"    {' '.join(fit)} &", *ENDING.splitlines()],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"
