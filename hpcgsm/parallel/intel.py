"""Intel MPI is not linked with SLURM. Under srun it loads the PMI library that a variable names."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

VARIABLE = "I_MPI_PMI_LIBRARY"
FOLDERS = ("lib64", "lib", "lib/*-linux-gnu", "lib64/slurm", "lib/slurm")


def kind_of_srun() -> str | None:
    """The kind that matches the library which the user or a module has named. SLURM's PMI-1 needs none."""
    name = Path(os.environ.get(VARIABLE) or "libpmi2").name
    return "pmix" if name.startswith("libpmix") else "pmi2" if name.startswith("libpmi2") else None


def _library_of_slurm() -> Path | None:
    """The PMI-2 library that was installed with srun. PMIx has one of the same name, which would not do."""
    prefix = Path(shutil.which("srun") or "/usr/bin/srun").resolve().parent.parent
    for folder in FOLDERS:
        for path in sorted(prefix.glob(f"{folder}/libpmi2.so*")):
            with suppress(OSError):
                if b"PMIx_" not in path.read_bytes():
                    return path
    return None


def name_pmi_library() -> None:
    """Call this before MPI starts. It acts only in a rank of `srun --mpi=pmi2`, and keeps a name that is there.

    Intel's own mpiexec also runs inside a step of srun, and serves its ranks itself. Only it sets MPI_LOCALNRANKS.
    """
    is_served_by_slurm = "PMI_JOBID" in os.environ and "MPI_LOCALNRANKS" not in os.environ
    if is_served_by_slurm and not os.environ.get(VARIABLE) and (library := _library_of_slurm()):
        os.environ[VARIABLE] = str(library)
