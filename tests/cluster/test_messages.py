"""Messages of any length between ranks, and what becomes of the job when one fails."""

import pytest
from processes import FAILED_CALL, LIBRARIES, needs_mpi, started

pytestmark = [needs_mpi, pytest.mark.parametrize("mpi", LIBRARIES)]

# The communicator refuses more than a piece, as a real one refuses 2 GiB. The lengths lie on both sides of a rank's
# share of a gather, which is 20 bytes, and of one and two pieces.
LONG_MESSAGES = """
import itertools, random
from hpcgsm.parallel import world as module

module.PIECE_BYTES = LIMIT = 60
LENGTHS = (0, 1, 19, 20, 21, 59, 60, 61, 80, 120, 121, 1000)

class Limited:
    def __init__(self, communicator):
        self.communicator, self.calls = communicator, 0

    def __getattr__(self, name):
        def call(*arguments, **options):
            self.calls += 1
            for argument in arguments:
                assert memoryview(argument[0] if isinstance(argument, list) else argument).nbytes <= LIMIT, name
            return getattr(self.communicator, name)(*arguments, **options)
        return call

def text(length, rank):
    return random.Random(3 * length + rank).randbytes(length)

ranks = module.world()
ranks._communicator = limited = Limited(ranks._communicator)

def exchange(*lengths):
    own = text(lengths[ranks.rank], ranks.rank)
    assert ranks.broadcast(own if ranks.rank == 0 else b"") == text(lengths[0], 0)
    gathered = ranks.gather(own)
    if ranks.rank == 0:
        assert gathered == [text(length, rank) for rank, length in enumerate(lengths)]
        ranks.send(own, 2)
    elif ranks.rank == 2:
        assert ranks.receive() == text(lengths[0], 0)

exchange(20, 20, 20)
assert limited.calls == (5, 4, 5)[ranks.rank], "Short messages must cost no further calls."
for first, second in itertools.product(LENGTHS, repeat=2):
    exchange(first, second, first)
print("whole")
"""

RESULT_THAT_CANNOT_TRAVEL = """
import threading
from hpcgsm.parallel.team import lead

lead(lambda team: threading.Lock())
"""


def ending(program, *arguments, ranks, mpi):
    """The exit status and all the output. The pipes close only once every rank has gone."""
    with started(*arguments, program=("-c", program), ranks=ranks, mpi=mpi) as launcher:
        output = "".join(launcher.communicate(timeout=60))
    return launcher.returncode, output


def test_long_messages_arrive_whole_and_no_call_carries_more_than_a_piece(mpi):
    status, output = ending(LONG_MESSAGES, ranks=3, mpi=mpi)
    assert (status, output.count("whole")) == (0, 3), output


@pytest.mark.parametrize(("rank", "call"), [(0, "Ibcast"), (0, "send"), (0, "Igatherv"), (1, "recv")])
def test_a_failed_call_ends_the_job(mpi, rank, call):
    status, output = ending(FAILED_CALL, rank, call, ranks=2, mpi=mpi)
    assert status not in (0, 75)
    assert f"error: On rank {rank}: MPI failed" in output


def test_so_does_a_result_that_cannot_be_sent(mpi):
    status, output = ending(RESULT_THAT_CANNOT_TRAVEL, ranks=2, mpi=mpi)
    assert status not in (0, 75)
    assert "cannot pickle" in output
