#!/bin/bash
# Measures how a fit speeds up on your cluster, and prints a table. Submit it with: sbatch jobs/scaling.sbatch run.toml
# It makes one short fit on each of 1, 2, 4 and so on of the job's ranks, and leaves your own run directory alone.
# For a large problem, skip the slowest: sbatch --export=ALL,FEWEST=16 jobs/scaling.sbatch run.toml
#SBATCH --job-name=hpcgsm-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --mem=0
#SBATCH --time=02:00:00

# Load the site's MPI module and activate the environment that holds hpcgsm here.

scratch=$(mktemp -d "$PWD/scaling.XXXXXX") || exit
trap 'rm -r -- "$scratch"' EXIT

# If the site's default does not suit your MPI, add --mpi=pmi2 for MPICH or Intel MPI, or --mpi=pmix for Open MPI.
per_node=$(((SLURM_NTASKS + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
for ((ranks = ${FEWEST:-1}; ; ranks *= 2)); do
    ((ranks > SLURM_NTASKS)) && ranks=$SLURM_NTASKS
    srun --export=ALL --ntasks="$ranks" --nodes=$(((ranks + per_node - 1) / per_node)) \
        hpcgsm fit "$@" --set "run.directory=$scratch/$ranks" --set inference.warmup=40 --set inference.draws=40 \
        >"$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
    ((ranks == SLURM_NTASKS)) && break
done

python - "$scratch" <<'TABLE'
import pathlib, statistics, sys

import hpcgsm

runs = [hpcgsm.open_run(path.parent).status() for path in pathlib.Path(sys.argv[1]).glob("*/run.json")]
first = min(runs, key=lambda own: own["ranks"])
print("ranks  groups  seconds an iteration  speed-up  efficiency  time spent working")
for own in sorted(runs, key=lambda own: own["ranks"]):
    pace, working = own["seconds_per_iteration"], statistics.fmean(own["working_shares"])
    gain = first["seconds_per_iteration"] / pace
    efficiency = gain * first["ranks"] / own["ranks"]
    print(f"{own['ranks']:5}  {len(own['groups']):6}  {pace:20.4f}  {gain:8.1f}  {efficiency:10.0%}  {working:18.0%}")
TABLE
