"""The text of a batch script. No value from the user is ever read as shell or as another directive."""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import SlurmSection
from hpcgsm.slurm.grid import Cell, toml_value
from hpcgsm.slurm.options import Options, has_one_rank

LINGER_SECONDS = 30  # for which ranks may outlive the first to end
PRINT_KIND = 'from hpcgsm.parallel.library import srun_kind; print(srun_kind() or "")'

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

# srun passes SIGUSR1 on to the ranks, but kills them if it gets SIGTERM. So a signal to this script becomes SIGUSR1.
stop() { kill -USR1 $! 2>/dev/null; }
trap stop USR1

# The fit stops itself before the time limit. SIGTERM means scancel, preemption, or that it could not.
# SLURM itself signals the ranks of a job that is no longer running.
terminated() {
    case $(scontrol show job "$job") in
    *JobState=*" Reason=TimeLimit"*) requeue ;;
    *JobState=COMPLETING* | *JobState=CANCELLED*) ;;
    *) stop ;;
    esac
    until wait; do :; done
    exit 75
}
trap terminated TERM
"""

LAUNCHING = """\
# A job that was resized between two turns still has its old size in these variables.
if [ "${SLURM_RESTART_COUNT:-0}" != 0 ] && [ -n "${SLURM_NTASKS:-}" ] &&
    [[ $(scontrol show job "$job") =~ " NumTasks="([1-9][0-9]*) ]]; then
    export SLURM_NTASKS=${BASH_REMATCH[1]} SLURM_NPROCS=${BASH_REMATCH[1]}
fi

# A process group of its own keeps srun from the signals of scancel --full.
# Without --export=ALL, a job that was submitted with --export=NONE would keep its modules from the ranks.
set -m
"""

ENDING = """\
set +m
# A signal cuts a wait short, so the last one is made when srun has gone.
while kill -0 $! 2>/dev/null; do wait $!; done
wait $!
status=$?
if [ $status = 75 ]; then requeue; fi
# A fit that fails says why, and notes that in its status. One that was killed cannot.
if [ $status != 0 ] && [ $status != 75 ] && grep -qs '"state": "running"' "$run/status.json"; then
    echo "error: A rank was killed, or lost touch with the others. Lack of memory is the usual cause." \\
        "Submit again to resume from the last checkpoint." >&2
fi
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


def _srun(kind: str | None, options: Options) -> list[str]:
    """The lines up to srun's last option."""
    # One rank needs no MPI, and the site's default kind could keep it from starting.
    kind = kind or ("none" if has_one_rank(options) else None)
    asking = [
        "# The modules decide which MPI library there is, and so how srun must start it.",
        f"kind=$({shlex.join([sys.executable, '-P', '-c', PRINT_KIND])})",
        "",
    ]
    words = ["srun", shlex.quote(f"--mpi={kind}") if kind else '${kind:+"--mpi=$kind"}', "--export=ALL"]
    if cpus := options.get("cpus-per-task"):  # Some versions of srun do not take this from the job.
        words.append(shlex.quote(f"--cpus-per-task={cpus}"))
    words += ["--kill-on-bad-exit=0", f"--wait={LINGER_SECONDS}", "\\"]
    return [*([] if kind else asking), *LAUNCHING.splitlines(), " ".join(words)]


def batch_script(
    slurm: SlurmSection, options: Options, cells: Sequence[Cell], config: Path, overrides: Sequence[str], restart: bool
) -> str:
    is_array = options.get("array", False) is not False
    fit = [shlex.join([sys.executable, "-P", "-m", "hpcgsm", "fit", str(config), *["--restart"] * restart])]
    fit += [_settings(overrides)] * bool(overrides) + ['"${cell[@]}"'] * is_array
    paragraphs = [
        [
            "#!/bin/bash -l" if slurm.modules else "#!/bin/bash",
            "# Written by hpcgsm submit. It runs the fit, and requeues itself until that has finished or failed.",
            *(_directive(name, value) for name, value in options.items() if value is not False),
        ],
        [f"module load {shlex.quote(module)} || exit" for module in slurm.modules],
        _choice(cells, is_array),
        REQUEUEING.splitlines(),
        [*_srun(slurm.mpi, options), f"    {' '.join(fit)} &", *ENDING.splitlines()],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"
