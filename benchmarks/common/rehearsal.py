"""Runs the real program on many ranks of one core, and keeps the time that it would take on a core each.

Each rank is a process whose clock counts only its own CPU time. A message carries its sender's clock, and sets the
receiver's to its time of arrival if that is later (Lamport 1978). So every wait, imbalance and serial step of the real
code counts. The ranks evict each other's caches, which errs on the slow side. Waiting for a disk is left out.
"""

import math
import multiprocessing
import os
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn
from unittest.mock import patch

from hpcgsm.parallel.world import World

LATENCY, BANDWIDTH = 10e-6, 5e9  # seconds for each level of a collective's tree, and bytes a second
COLLECTIVES = 2  # for one message: its length, and then its content


class _Post:
    """This is one rank's clock, and its access to all the ranks' inboxes."""

    def __init__(self, rank: int, inboxes: list[Any]) -> None:
        self.rank, self._inboxes, self._offset = rank, inboxes, -time.thread_time()
        self._early: dict[int, deque[tuple[float, bytes]]] = defaultdict(deque)
        self._arrival = 0.0

    def clock(self) -> float:
        return time.thread_time() + self._offset

    @contextmanager
    def exchanging(self) -> Iterator[float]:
        """Yields the time. What is done inside takes none, beyond the arrival of the last message."""
        began = self._arrival = self.clock()
        yield began
        World.waited_seconds += self._arrival - began
        self._offset = self._arrival - time.thread_time()

    def put(self, rank: int, arrival: float, message: bytes) -> None:
        self._inboxes[rank].put((self.rank, arrival, message))

    def get(self, rank: int) -> bytes:
        while not self._early[rank]:
            sender, *rest = self._inboxes[self.rank].get()
            self._early[sender].append(tuple(rest))
        arrival, message = self._early[rank].popleft()
        self._arrival = max(self._arrival, arrival)
        return message

    def delay(self, seconds: float) -> None:
        self._arrival += seconds


class _Rehearsed(World):
    def __init__(self, post: _Post, first: int, size: int) -> None:
        self._post, self.first, self.size, self.rank = post, first, size, post.rank - first
        self._tree = COLLECTIVES * LATENCY * math.ceil(math.log2(size))

    def broadcast(self, message: bytes = b"") -> bytes:
        with self._post.exchanging() as now:
            if self.rank:
                return self._post.get(self.first)
            seconds = self._tree + min(2, self.size - 1) * len(message) / BANDWIDTH  # a scatter and an all-gather
            for rank in range(1, self.size):
                self._post.put(self.first + rank, now + seconds, message)
            self._post.delay(seconds)
        return message

    def gather(self, message: bytes) -> list[bytes]:
        with self._post.exchanging() as now:
            if self.rank:
                self._post.put(self.first, now, message)
                return []
            messages = [message, *(self._post.get(self.first + rank) for rank in range(1, self.size))]
            self._post.delay(self._tree + sum(map(len, messages)) / BANDWIDTH)
        return messages

    def send(self, message: bytes, rank: int) -> None:
        with self._post.exchanging() as now:
            self._post.put(self.first + rank, now + (seconds := LATENCY + len(message) / BANDWIDTH), message)
            self._post.delay(seconds)

    def receive(self, rank: int = 0) -> bytes:
        with self._post.exchanging():
            return self._post.get(self.first + rank)

    def split(self, first: int) -> World:
        everyone = self.broadcast(b" ".join(self.gather(b"%d" % first))) if self.size > 1 else b"0"
        return _Rehearsed(self._post, first, everyone.split().count(b"%d" % first))

    def free(self) -> None:
        pass

    def abort(self, error: BaseException) -> NoReturn:
        raise error


def rehearse(program: Callable[[], Any], ranks: int) -> Any:
    """Calls the program on every rank, where `time.monotonic` is that rank's clock. Gives rank 0's result."""
    context = multiprocessing.get_context("fork")
    inboxes, (reader, writer) = [context.SimpleQueue() for _ in range(ranks)], context.Pipe(duplex=False)

    def run(rank: int) -> None:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # a rank that wakes does not interrupt another
        own = _Rehearsed(post := _Post(rank, inboxes), 0, ranks)
        with (
            patch("hpcgsm.parallel.team.world", lambda: own),
            patch("hpcgsm.parallel.groups.world", lambda: own),
            patch("time.monotonic", post.clock),
        ):
            result = program()
        if rank == 0:
            writer.send(result)

    processes = [context.Process(target=run, args=(rank,), daemon=True) for rank in range(ranks)]
    for process in processes:
        process.start()
    writer.close()
    result = reader.recv()
    for process in processes:
        process.join()
    return result
