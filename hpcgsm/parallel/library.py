"""The MPI library that mpi4py finds."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcgsm.parallel import intel

NO_LIBRARY = "mpi4py finds no MPI library. Load your cluster's MPI module, or run pip install mpich."


def import_mpi() -> Any:
    """None without a library. This does not start MPI, which a launcher that does not match could make fatal."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def unlink_shared_memory() -> None:
    """Removes the names of the segments that MPICH 5 has mapped, once every rank has them. The memory itself stays.

    MPICH names a segment after the job's and the step's numbers, which a requeued job keeps, and removes it only at an
    orderly end. After a kill, the job's next turn on that node would find the old contents and fail to start.
    """
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_text(), re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def mpi_library() -> str | None:
    if (mpi := import_mpi()) is None:
        return None
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def srun_kind() -> str | None:
    """What `srun --mpi` takes for this library. None leaves it to the site, whose default suits its own MPI."""
    library = mpi_library() or ""
    if library.startswith("Intel"):
        return intel.kind_of_srun()
    return "pmix" if library.startswith("Open MPI") else "pmi2" if library.startswith("MPICH") else None
