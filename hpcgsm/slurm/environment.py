"""The variables that sbatch is given."""

import os
import re

from hpcgsm.slurm.options import Options

# Submitting from inside a job, such as an interactive one, would hand these on. SLURM replaces only those that the new
# job sets too, and srun and the fit would take the rest for the new job's own.
OF_ANOTHER_JOB = re.compile(
    r"SLURM_(ARRAY_|CPU_BIND|CPUS_PER_|DISTRIBUTION|JOB_END_TIME|MEM_PER_|NPROCS|NTASKS|RESTART_COUNT|STEP_|TRES_PER_)"
    r"|SRUN_CPUS_PER_TASK|PMI_(FD|JOBID|RANK|SIZE)|PMIX_(NAMESPACE|RANK|SERVER_)"
)
IRREGULAR = {"array": "ARRAY_INX", "mem": "MEM_PER_NODE", "switches": "REQ_SWITCH", "time": "TIMELIMIT"}


def sbatch_environment(options: Options) -> dict[str, str]:
    """This process's, without those of another job, and those that would turn on an option which is turned off."""
    turned_off = (name for name, value in options.items() if value is False)
    unwanted = {f"SBATCH_{IRREGULAR.get(name, name.upper().replace('-', '_'))}" for name in turned_off}
    return {name: own for name, own in os.environ.items() if name not in unwanted and not OF_ANOTHER_JOB.match(name)}
