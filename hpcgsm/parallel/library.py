"""The MPI library that mpi4py finds."""

from typing import Any

NO_LIBRARY = "mpi4py finds no MPI library. Load your cluster's MPI module, or run pip install mpich."


def import_mpi(start: bool = True) -> Any:
    """None without a library. A process that does not `start` it can only ask which it is."""
    import mpi4py

    mpi4py.rc.initialize = start
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def mpi_library() -> str | None:
    if (mpi := import_mpi(start=False)) is None:
        return None
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def srun_kind() -> str | None:
    """What `srun --mpi` takes for this library. None leaves it to the site, whose default suits its own MPI."""
    library = mpi_library() or ""
    return "pmix" if library.startswith("Open MPI") else "pmi2" if library.startswith(("MPICH", "Intel")) else None
