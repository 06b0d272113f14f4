"""The ranks of this job, and messages between them. One process needs no MPI library at all."""

import os
import sys
import time
from functools import cache
from typing import Any

import numpy as np

from hpcgsm.errors import HpcgsmError
from hpcgsm.parallel.library import NO_LIBRARY, import_mpi, mpi_library, srun_kind

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "JSM_NAMESPACE_RANK")
SPIN_SECONDS = 0.02
NAP_SECONDS = 0.0002


def _wait(request: Any) -> None:
    """Wait without hogging a core. MPI's own waits spin, which is ruinous with more ranks than cores."""
    start = time.monotonic()
    while not request.Test():
        if time.monotonic() - start < SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(NAP_SECONDS)


class World:
    def __init__(self, communicator: Any = None) -> None:
        self._communicator = communicator
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1

    def broadcast(self, message: bytes = b"") -> bytes:
        """Rank 0's message, on every rank."""
        length = np.array([len(message)])
        _wait(self._communicator.Ibcast(length))
        buffer = bytearray(message if self.rank == 0 else int(length[0]))
        _wait(self._communicator.Ibcast(buffer))
        return bytes(buffer)

    def gather(self, message: bytes) -> list[bytes]:
        """Every rank's message, on rank 0."""
        length, lengths = np.array([len(message)]), np.zeros(self.size, dtype=int)
        _wait(self._communicator.Igather(length, lengths))
        buffer = np.empty(lengths.sum(), dtype=np.uint8)
        _wait(self._communicator.Igatherv(np.frombuffer(message, np.uint8), [buffer, lengths]))
        return [part.tobytes() for part in np.split(buffer, np.cumsum(lengths)[:-1])]

    def send(self, message: bytes, rank: int) -> None:
        self._communicator.send(message, dest=rank)

    def receive(self) -> bytes:
        return self._communicator.recv(source=0)

    def abort(self) -> None:
        self._communicator.Abort(1)


def _advice() -> str:
    return (
        f"Use that library's own mpiexec, or srun --mpi={srun_kind() or 'KIND'}. "
        "srun --mpi=list names the kinds that this cluster has."
    )


def _start(mpi: Any) -> None:
    """MPICH ends the process if it is offered only PMIx and was built without it, so that is explained first."""
    if srun_kind() == "pmi2" and "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ:
        if "OMPI_COMM_WORLD_SIZE" in os.environ:
            raise HpcgsmError(f"The launcher is Open MPI's, and does not match {mpi_library()}. {_advice()}")
        if os.environ["PMIX_RANK"] == "0":
            print(f"warning: {mpi_library()} may fail to start under PMIx. {_advice()}", file=sys.stderr, flush=True)
    mpi.Init_thread(mpi.THREAD_FUNNELED)


@cache
def world() -> World:
    launched = max((int(os.environ[name]) for name in SIZE_VARIABLES if name in os.environ), default=0)
    is_started = "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()
    if not (launched > 1 or is_started or any(name in os.environ for name in RANK_VARIABLES)):
        return World()
    mpi = import_mpi()
    if mpi is None and launched > 1:
        raise HpcgsmError(NO_LIBRARY)
    if mpi is not None and not is_started:
        _start(mpi)
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        return World(mpi.COMM_WORLD.Dup())
    if launched > 1:
        raise HpcgsmError(
            f"The launcher started {launched} processes, but does not match {mpi_library()}, "
            f"which sees each one alone. {_advice()}"
        )
    return World()


def is_follower() -> bool:
    """Whether this process has joined other ranks, and is not their rank 0."""
    return world.cache_info().currsize > 0 and world().rank > 0
