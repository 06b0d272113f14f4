#!/usr/bin/env bash
# A fit on one node. Submit it with: sbatch jobs/fit.sbatch run.toml
# If it runs out of time, submit it again: it resumes from its last checkpoint.
#SBATCH --job-name=hpcgsm
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load the site's MPI module and activate the environment that holds hpcgsm here.

# MPICH needs --mpi=pmi2, and Open MPI --mpi=pmix.
srun --mpi=pmi2 hpcgsm fit "$@"
