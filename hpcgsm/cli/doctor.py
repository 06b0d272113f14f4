import platform

from hpcgsm import __version__
from hpcgsm.formatting import labelled


def doctor() -> None:
    """Name the MPI library, Cholesky back end, BLAS, threads and vector instructions in use."""
    from threadpoolctl import threadpool_info

    from hpcgsm import _native
    from hpcgsm.fields.cholesky import describe_backend
    from hpcgsm.parallel.library import NO_LIBRARY, mpi_library
    from hpcgsm.parallel.world import world

    ranks = world()
    cholesky = describe_backend()  # loads the BLAS that CHOLMOD links
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = [
        " ".join(str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key))
        for pool in pools
    ]
    rows = {
        "hpcgsm": f"{__version__}, on Python {platform.python_version()}",
        "MPI": mpi_library() or f"none, so only one rank can run. {NO_LIBRARY}",
        "ranks": ranks.size,
        "Cholesky": cholesky,
        "BLAS": "; ".join(sorted(set(names))) or "not recognised",
        "threads": f"{max((pool['num_threads'] for pool in pools), default=1)} a rank",
        "vector instructions": _native.instruction_set(),
    }
    if ranks.rank == 0:
        print(labelled(rows))
