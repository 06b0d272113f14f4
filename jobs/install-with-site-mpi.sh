#!/bin/bash
# Installs hpcgsm against the cluster's own MPI. Load the modules of Python, a compiler and that MPI, and then run:
#     jobs/install-with-site-mpi.sh ~/hpcgsm-env
set -euo pipefail
environment=${1:?name a folder for the virtual environment}

python3 -m venv "$environment"

# Building mpi4py ties it to the library behind this compiler wrapper. On a Cray, set MPICC="cc -shared".
MPICC=${MPICC:-mpicc} "$environment/bin/pip" install --no-cache-dir --no-binary mpi4py mpi4py

# Where there is a SuiteSparse module, load it too and add [cholmod] after the path.
"$environment/bin/pip" install "$(dirname "$0")/.."
"$environment/bin/hpcgsm" doctor
