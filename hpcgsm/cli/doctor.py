import platform

from hpcgsm import __version__
from hpcgsm.base.errors import HpcgsmError, InputError, describe
from hpcgsm.base.formatting import labelled


def _tested_rows() -> tuple[dict[str, str], str | None]:
    """The rows on the C++ module and the sparse factorisation, and a message if either does not work."""
    try:
        from hpcgsm import _native  # Its import tests its arithmetic.
    except ImportError as error:
        return {"arithmetic": "FAILED", "Cholesky": "not tried, since it needs the C++ module"}, str(error)

    from hpcgsm.model.fields.cholesky import describe_backend, try_backend

    rows = {
        "vector instructions": _native.instruction_set(),
        "arithmetic": f"passed its test with {', '.join(_native.instruction_sets())}",
    }
    try:
        try_backend()
    except InputError:
        raise
    except Exception as error:
        cure = "If you use CHOLMOD, reinstall scikit-sparse 0.4 or 0.5, or set HPCGSM_CHOLESKY=scipy to do without it."
        return rows | {"Cholesky": "FAILED"}, f"The sparse factorisation does not work.\n    {describe(error)}\n{cure}"
    return rows | {"Cholesky": describe_backend()}, None


def doctor() -> None:
    """Name the MPI library, BLAS and threads in use, and test the C++ arithmetic and the Cholesky back end."""
    from threadpoolctl import threadpool_info

    from hpcgsm.parallel.library import NO_LIBRARY, mpi_library
    from hpcgsm.parallel.world import world

    ranks = world()
    tested, fault = _tested_rows()  # This loads the BLAS that CHOLMOD links.
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = [
        " ".join(str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key))
        for pool in pools
    ]
    rows = {
        "hpcgsm": f"{__version__}, on Python {platform.python_version()}",
        "MPI": mpi_library() or f"none, so only one rank can run. {NO_LIBRARY}",
        "ranks": ranks.size,
        "BLAS": "; ".join(sorted(set(names))) or "not recognised",
        "threads": f"{max((pool['num_threads'] for pool in pools), default=1)} a rank",
    }
    if ranks.rank == 0:
        print(labelled(rows | tested), flush=True)
    if fault:
        raise HpcgsmError(fault)
