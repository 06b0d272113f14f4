"""The software and the processor that make a run's draws."""

import platform
from importlib.metadata import version

from threadpoolctl import threadpool_info

from hpcgsm import __version__, _native
from hpcgsm.base.errors import listing
from hpcgsm.model.fields.cholesky import describe_backend

LIBRARIES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "scikit-fem", "pyproj")
OF_PROCESSOR = ("instructions", "processor")
OF_ARITHMETIC = ("hpcgsm", "cholesky", "numpy", "scipy", "numba", "scikit-fem", "pyproj")


def describe_processor() -> dict[str, str]:
    """Our kernels and the BLAS each choose their code by it, and each choice rounds in its own way."""
    kernels = sorted({pool["architecture"] for pool in threadpool_info() if pool.get("architecture")})
    return {"instructions": _native.instruction_set(), "processor": " ".join([platform.machine(), *kernels[:1]])}


def describe_software() -> dict[str, str]:
    own = {"hpcgsm": __version__, "python": platform.python_version(), **describe_processor()}
    return own | {"cholesky": describe_backend()} | {name: version(name) for name in LIBRARIES}


def rounding_warnings(before: dict[str, str], now: dict[str, str], by_rank: list[dict[str, str]]) -> list[str]:
    """Why the draws will not be those of an unbroken run on one machine. `before` is empty for a new run."""

    def changes(keys: tuple[str, ...]) -> list[str]:
        known = [key for key in keys if key in before and key in now and before[key] != now[key]]
        return [f"{key} was {before[key][:40]} and is now {now[key][:40]}" for key in known]

    causes = []
    if changed := changes(OF_PROCESSOR):
        causes.append(f"This run resumes on another type of processor: {listing(changed)}.")
    if changed := changes(OF_ARITHMETIC):
        causes.append(f"This run resumes with other software: {listing(changed)}.")
    if len(kinds := sorted({own["instructions"] for own in by_rank})) > 1:
        causes.append(f"The ranks are on different types of processor: {listing(kinds)}.")
    effect = "The draws are as valid, but can differ from an unbroken run's on one machine, first in the last digits."
    return [f"{cause} {effect}" for cause in causes]
