"""What a process can learn of the SLURM job that it runs in."""

import os
import re
import subprocess
import time
from contextlib import suppress

PATIENCE_SECONDS = 20  # with a busy controller


def is_requeued() -> bool:
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def _job_id() -> str | None:
    """The last task of an array has the id of the whole array, so tasks go by their two-part names."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID")


def seconds_left() -> float | None:
    """None outside a job, and in one with no limit."""
    if (job := _job_id()) is None:
        return None
    with suppress(OSError, subprocess.SubprocessError):
        # A user's SQUEUE_ variables could filter the job out.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        arguments = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
        asked = subprocess.run(arguments, capture_output=True, text=True, env=environment, timeout=PATIENCE_SECONDS)
        if match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", asked.stdout.strip()):
            days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # from SLURM 23.02 on
    return int(end) - time.time() if end.isdecimal() else None
