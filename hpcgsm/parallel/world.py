"""The ranks of this job, and messages between them. One process needs no MPI library at all."""

import os
import sys
import time
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ClassVar, NoReturn, TypeVar, cast

import numpy as np

from hpcgsm.base.errors import HpcgsmError, describe
from hpcgsm.parallel import intel
from hpcgsm.parallel.library import NO_LIBRARY, import_mpi, mpi_library, srun_kind, unlink_shared_memory

Exchange = TypeVar("Exchange", bound=Callable[..., Any])

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "JSM_NAMESPACE_RANK")
SPIN_SECONDS = 0.02
NAP_SHARE, LONGEST_NAP_SECONDS = 0.005, 0.002  # the share is of the wait so far
PIECE_BYTES = 2**28
LAST_WORDS_SECONDS = 0.2  # A launcher drops the output that it has not passed on when the job is aborted.


def _wait(request: Any) -> None:
    """Wait without hogging a core. MPI's own waits spin, which is ruinous with more ranks than cores."""
    start = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - start) < SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(NAP_SHARE * waited, LONGEST_NAP_SECONDS))


def _abort(rank: int, error: BaseException) -> NoReturn:
    try:
        mpi = import_mpi()
        reason = f"MPI failed: {error}" if isinstance(error, mpi.Exception) else describe(error)
        print(f"error: On rank {rank}: {reason}", file=sys.stderr, flush=True)
        time.sleep(LAST_WORDS_SECONDS)
        mpi.COMM_WORLD.Abort(1)
    finally:
        os._exit(1)  # An ordinary exit would wait for the other ranks in MPI_Finalize.


def _ends_job_on_failure(exchange: Exchange) -> Exchange:
    """After half an exchange the ranks disagree on which message is next, so none can be told of the failure."""

    @wraps(exchange)
    def guarded(self: "World", *arguments: Any) -> Any:
        began = time.monotonic()
        try:
            return exchange(self, *arguments)
        except BaseException as error:
            self.abort(error)
        finally:
            World.waited_seconds += time.monotonic() - began

    return cast(Exchange, guarded)


class World:
    """A message can have any length. MPI counts bytes in 32 bits, so a long one travels in pieces."""

    waited_seconds: ClassVar[float] = 0.0
    """This process has spent so long on messages, nearly all of it in waiting for the other ranks."""

    def __init__(self, communicator: Any = None, first: int = 0) -> None:
        self._communicator = communicator
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self.first = first
        """This is the number that its rank 0 has in the whole job."""

    @_ends_job_on_failure
    def split(self, first: int) -> "World":
        """Call this on every rank. Those that name the same first rank form a group, and must follow it in a row."""
        return World(self._communicator.Split(first, self.rank), first) if self._communicator else World()

    def free(self) -> None:
        """Every rank of a group calls this when it is done, since MPI allows only so many at once."""
        if self._communicator:
            self._communicator.Free()

    @_ends_job_on_failure
    def broadcast(self, message: bytes = b"") -> bytes | bytearray:
        """Rank 0's message, on every rank."""
        length = np.array([len(message)])
        _wait(self._communicator.Ibcast(length))
        buffer = message if self.rank == 0 else bytearray(int(length[0]))
        for start in range(0, len(buffer), PIECE_BYTES):
            _wait(self._communicator.Ibcast(memoryview(buffer)[start : start + PIECE_BYTES]))
        return buffer

    @_ends_job_on_failure
    def gather(self, message: bytes) -> list[bytes]:
        """Every rank's message, on rank 0. The other ranks get an empty list.

        MPI's limit is on the sum of the parts, which only rank 0 knows. So each rank has an equal share of one piece,
        and sends what does not fit in it afterwards.
        """
        share = PIECE_BYTES // self.size
        length, lengths = np.array([len(message)]), np.zeros(self.size, dtype=int)
        _wait(self._communicator.Igather(length, lengths))
        counts = np.minimum(lengths, share)
        buffer = np.empty(counts.sum(), dtype=np.uint8)
        _wait(self._communicator.Igatherv(np.frombuffer(message, np.uint8)[:share], [buffer, counts]))
        if self.rank > 0:
            if len(message) > share:
                self._send(message[share:], 0)
            return []
        messages, start = [message], counts[0]
        for rank in range(1, self.size):
            head = buffer[start : start + counts[rank]].tobytes()
            messages.append(head + self._receive(rank) if lengths[rank] > share else head)
            start += counts[rank]
        return messages

    def _send(self, message: bytes, rank: int) -> None:
        """The last piece is shorter than the others, even if that makes it empty."""
        for start in range(0, len(message) + 1, PIECE_BYTES):
            self._communicator.send(message[start : start + PIECE_BYTES], dest=rank)

    def _receive(self, rank: int = 0) -> bytes:
        pieces = [self._communicator.recv(source=rank)]
        while len(pieces[-1]) == PIECE_BYTES:
            pieces.append(self._communicator.recv(source=rank))
        return b"".join(pieces)

    send, receive = _ends_job_on_failure(_send), _ends_job_on_failure(_receive)

    def abort(self, error: BaseException) -> NoReturn:
        """Tell the user of the error, and end every rank at once."""
        _abort(self.first + self.rank, error)


def _is_intel() -> bool:
    return (mpi_library() or "").startswith("Intel")


def _advice() -> str:
    advice = (
        f"Use that library's own mpiexec, or srun --mpi={srun_kind() or 'KIND'}. "
        "srun --mpi=list names the kinds that this cluster has."
    )
    return advice + f" With --mpi=pmi2, {intel.VARIABLE} should name SLURM's libpmi2.so." * _is_intel()


def _start(mpi: Any) -> None:
    """MPICH ends the process if it is offered only PMIx and was built without it, so that is explained first."""
    if srun_kind() == "pmi2" and "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ:
        if "OMPI_COMM_WORLD_SIZE" in os.environ:
            raise HpcgsmError(f"The launcher is Open MPI's, and does not match {mpi_library()}. {_advice()}")
        if os.environ["PMIX_RANK"] == "0":
            print(f"warning: {mpi_library()} may fail to start under PMIx. {_advice()}", file=sys.stderr, flush=True)
    if _is_intel():
        intel.name_pmi_library()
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
        _wait(mpi.COMM_WORLD.Ibarrier())
        unlink_shared_memory()
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        try:
            return World(mpi.COMM_WORLD.Dup())
        except mpi.Exception as error:
            _abort(mpi.COMM_WORLD.rank, error)
    if launched > 1:
        raise HpcgsmError(
            f"The launcher started {launched} processes, but does not match {mpi_library()}, "
            f"which sees each one alone. {_advice()}"
        )
    return World()


def is_follower() -> bool:
    """Whether this process has joined other ranks, and is not their rank 0."""
    return world.cache_info().currsize > 0 and world().rank > 0
