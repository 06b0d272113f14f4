"""When a fit has to stop: at `run.walltime`, or at the end of its SLURM job."""

import time

from hpcgsm.config.schema import walltime_seconds
from hpcgsm.slurm.job import seconds_left

ITERATIONS = 2  # how many must fit in the time left, with a checkpoint each
LEAST_SECONDS = 2.0  # beside those
JOB_SECONDS, JOB_SHARE = 60.0, 0.15  # the less of these is left for the job to end and requeue itself


class Deadline:
    def __init__(self, walltime: str | None, started: float) -> None:
        """`started` is the moment, by `time.monotonic`, from which the walltime counts."""
        self._ends = {"run.walltime": started + walltime_seconds(walltime)} if walltime else {}
        if (left := seconds_left()) is not None:
            self._ends["the job's time limit"] = time.monotonic() + left - min(JOB_SECONDS, JOB_SHARE * left)

    def reached(self, iteration_seconds: float, checkpoint_seconds: float) -> str | None:
        """The name of a limit that leaves no room for another iteration."""
        needed = time.monotonic() + ITERATIONS * (iteration_seconds + checkpoint_seconds) + LEAST_SECONDS
        return next((name for name, end in self._ends.items() if end < needed), None)
