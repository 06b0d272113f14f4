#!/bin/bash
# A fit on several nodes. Submit it with: sbatch jobs/many-nodes.sbatch run.toml
# All the nodes must see hpcgsm. Only the first reads the data and writes the run directory.
#SBATCH --job-name=hpcgsm
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the site's MPI module and activate the environment that holds hpcgsm here.

# If the site's default does not suit your MPI, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI.
srun --kill-on-bad-exit=0 --wait=30 hpcgsm fit "$@"
status=$?

# 75 means that the fit stopped before the time limit, and will resume.
if [ $status = 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
