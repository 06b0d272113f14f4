#!/bin/bash
# SHOT at each number of knots and each radius. Submit it with: sbatch jobs/array.sbatch run.toml
#SBATCH --job-name=hpcgsm
#SBATCH --array=0-5
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

all_knots=(9 16 25)
radii=(150 250)
knots=${all_knots[SLURM_ARRAY_TASK_ID / ${#radii[@]}]}
radius=${radii[SLURM_ARRAY_TASK_ID % ${#radii[@]}]}

# Load the site's MPI module and activate the environment that holds hpcgsm here.

# srun passes SIGUSR1 on to the ranks, but kills them if it gets SIGTERM. So a signal to this script becomes SIGUSR1,
# and "set -m" keeps srun from the signals of scancel --full. A job that gets SIGTERM is not requeued.
trap 'kill -USR1 $!' USR1
trap 'terminated=yes; kill -USR1 $!' TERM
terminated=no

# If the site's default does not suit your MPI, add --mpi=pmi2 for MPICH or Intel MPI, or --mpi=pmix for Open MPI.
# Without --export=ALL, a job that was submitted with --export=NONE would keep its modules from the ranks.
set -m
srun --export=ALL --kill-on-bad-exit=0 --wait=30 hpcgsm fit "$@" \
    --set=model.knots="$knots" --set=model.radius="$radius" --set=run.directory="knots=${knots}_radius=$radius" &
set +m

# A signal cuts a wait short, so the last one is made when srun has gone.
while kill -0 $! 2>/dev/null; do wait $!; done
wait $!
status=$?

# 75 means that the fit stopped before the time limit, and will resume.
if [ $status = 75 ] && [ $terminated = no ]; then scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"; fi
exit $status
