"""Large read-only arrays that the ranks on a node build between them, and hold only once.

They lie in a file that has no name, so the system frees it however the ranks end. A rank reaches it through the entry
that its maker has in /proc. Where that fails, as it does outside Linux, each rank builds its own arrays.
"""

import mmap
import os
import socket
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.parallel.team import Team

PAGE = mmap.ALLOCATIONGRANULARITY
ARRAYS_PER_RANK = 3  # the file holds at most so many for each rank that shares it, as the ranks would on their own


class Address(NamedTuple):
    path: str
    token: str
    """The file carries it, which tells it from one that has the same path in another container."""
    ranks: int = 1


class _Maker:
    def __init__(self) -> None:
        self._address = None
        with suppress(AttributeError, OSError):
            descriptor = os.memfd_create(token := f"hpcgsm-{uuid.uuid4().hex}")
            weakref.finalize(self, os.close, descriptor)
            self._address = Address(f"/proc/{os.getpid()}/fd/{descriptor}", token)

    def offer(self) -> tuple[str, Address | None]:
        return socket.gethostname(), self._address


@contextmanager
def node_addresses(team: Team) -> Iterator[list[Address | None]]:
    """Yields each rank's address, which it must open before the end. A rank that is alone on its node has None."""
    makers = team.create_workers(_Maker, [()] * team.size)
    hosts, offers = zip(*makers.call(_Maker.offer), strict=True)
    shared = [offers[hosts.index(host)] if hosts.count(host) > 1 else None for host in hosts]
    yield [own and own._replace(ranks=hosts.count(host)) for own, host in zip(shared, hosts, strict=True)]
    makers.release()


class NodeMemory:
    """It holds arrays of one shape, which are known by whole numbers.

    The file starts with the count of the arrays and their numbers. Each array follows a page of flags, one for each row
    that has been built and one for the whole. A flag is read and set only under a lock on its byte.
    """

    def __init__(self, descriptor: int, ranks: int) -> None:
        self._descriptor, self._capacity = descriptor, min(ARRAYS_PER_RANK * ranks, PAGE // 8 - 1)
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def open(cls, address: Address | None) -> "NodeMemory | None":
        with suppress(OSError):
            if address and address.token in os.readlink(address.path):
                return cls(os.open(address.path, os.O_RDWR), address.ranks)
        return None

    @contextmanager
    def _locked(self, byte: int, waits: bool = True) -> Iterator[bool]:
        import fcntl

        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB), 1, byte)
        except (BlockingIOError, PermissionError):
            yield False
            return
        try:
            yield True
        finally:
            fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, byte)

    def _offset(self, number: int, length: int) -> int | None:
        """Gives the array's place in the file, or None if that is full."""
        with self._locked(0):
            count, *numbers = np.frombuffer(os.pread(self._descriptor, PAGE, 0).ljust(PAGE, b"\0"), np.int64)
            if number not in (held := numbers[:count]):
                if count == self._capacity:
                    return None
                os.ftruncate(self._descriptor, PAGE + (count + 1) * length)
                os.pwrite(self._descriptor, np.array([count + 1, *held, number], np.int64).tobytes(), 0)
            return PAGE + [*held, number].index(number) * length

    def array(
        self, number: int, shape: tuple[int, int], row: Callable[[int], Array], finish: Callable[[Array], Array]
    ) -> Array | None:
        """Gives `finish` of the rows, or None if there is no room. Ranks that ask at once build different rows."""
        rows, length = shape[0], PAGE * (1 + -(-8 * shape[0] * shape[1] // PAGE))
        if (offset := self._offset(number, length)) is None:
            return None
        memory = mmap.mmap(self._descriptor, length, offset=offset)
        numbers = np.frombuffer(memory, float, shape[0] * shape[1], PAGE).reshape(shape)
        for turn, index in enumerate([*range(rows), *range(rows + 1)]):
            with self._locked(offset + index, waits=turn >= rows) as is_held:
                if is_held and not memory[index]:
                    if index < rows:
                        numbers[index] = row(index)
                    else:
                        numbers[:] = finish(numbers)
                    memory[index] = 1
        numbers.flags.writeable = False
        return numbers
