"""How much a partition can give one job, so that a default never asks for more."""

import os
import subprocess
from contextlib import suppress
from typing import NamedTuple

from hpcgsm.config.schema import SlurmSection

SECONDS = 20  # for sinfo to answer


class Capacity(NamedTuple):
    cpus: int
    megabytes_per_cpu: float


def partition_capacity(slurm: SlurmSection) -> Capacity | None:
    """Gives None if SLURM does not say. Of several partitions, it takes the first."""
    named = slurm.partition or slurm.options.get("partition") or os.environ.get("SBATCH_PARTITION", "")
    wanted = str(named).partition(",")[0]
    with suppress(OSError, subprocess.SubprocessError, ValueError):
        words = ["sinfo", "--noheader", "--Node", "--responding", "--format=%P %c %m"]
        listed = subprocess.run(words, capture_output=True, text=True, check=True, timeout=SECONDS).stdout
        nodes = [
            (int(cpus), int(megabytes))
            for name, cpus, megabytes in map(str.split, listed.splitlines())
            if (name.rstrip("*") == wanted if wanted else name.endswith("*"))
        ]
        return Capacity(sum(cpus for cpus, _ in nodes), min(megabytes / cpus for cpus, megabytes in nodes))
    return None
