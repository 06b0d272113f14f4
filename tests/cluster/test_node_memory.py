"""Arrays that the ranks on a node build between them."""

import os

import numpy as np
import pytest
from processes import command, needs_mpi

from hpcgsm.parallel.node_memory import ARRAYS_PER_RANK, Address, NodeMemory

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="it takes Linux")

SLOW_ROWS = """
import time
import numpy as np
from hpcgsm.parallel.node_memory import NodeMemory, node_addresses
from hpcgsm.parallel.team import lead
from hpcgsm.parallel.world import world

def build(address):
    built = []
    def row(index):
        built.append(index)
        time.sleep(0.3)
        return np.full(1000, index)
    return NodeMemory.open(address).array(-7, (6, 1000), row, lambda own: own + 1).sum(), built

def leader(team):
    with node_addresses(team) as addresses:
        sums, built = zip(*team.call_each(build, [(own,) for own in addresses]))
    print(set(map(int, sums)), sorted(sum(built, [])), max(map(len, built)) < 6)

lead(leader)
"""


@needs_mpi
def test_each_row_is_built_once_by_some_rank_and_all_see_the_whole():
    done = command(ranks=3, program=("-c", SLOW_ROWS))
    assert done.stdout == "{21000} [0, 1, 2, 3, 4, 5] True\n", done.stderr


def test_a_row_that_failed_is_built_again_and_a_full_file_says_so():
    memory, failures = NodeMemory(os.memfd_create("test"), ranks=1), [ArithmeticError()]

    def row(index):
        if index == 1 and failures:
            raise failures.pop()
        return np.full(3, index)

    with pytest.raises(ArithmeticError):
        memory.array(0, (2, 3), row, np.negative)
    found = [memory.array(number, (2, 3), row, np.negative) for number in (*range(ARRAYS_PER_RANK + 1), 0)]
    assert found.pop(-2) is None
    np.testing.assert_equal(np.array(found), np.broadcast_to([[0], [-1]], (ARRAYS_PER_RANK + 1, 2, 3)))
    assert not found[0].flags.writeable


def test_another_file_at_the_same_path_is_left_alone(tmp_path):
    with (tmp_path / "own").open("w") as file:
        assert NodeMemory.open(Address(f"/proc/self/fd/{file.fileno()}", "hpcgsm-token")) is None
