"""The MPI library that mpi4py finds."""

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
