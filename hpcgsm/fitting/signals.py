"""Turns the signals that ask a job to end into a note, which the fit reads between iterations."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hpcgsm.parallel.world import World

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

_received: list[str] = []


class VitalSigns(NamedTuple):
    """These are one rank's. The times count from moments of its own."""

    cpu_seconds: float
    signal: str | None
    """This is the first that it has had."""
    clock: float
    waited_seconds: float

    def working_share(self, earlier: "VitalSigns") -> float | None:
        """Gives the share of the time since then in which it was not waiting for other ranks."""
        passed = self.clock - earlier.clock
        return round(1 - (self.waited_seconds - earlier.waited_seconds) / passed, 3) if passed else None


def vital_signs() -> VitalSigns:
    return VitalSigns(time.process_time(), _received[0] if _received else None, time.monotonic(), World.waited_seconds)


@contextmanager
def noting_signals() -> Iterator[None]:
    """Does nothing outside the main thread, where Python allows no handlers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {kind: signal.signal(kind, lambda n, _: _received.append(signal.Signals(n).name)) for kind in SIGNALS}
    try:
        yield
    finally:
        for kind, handler in previous.items():
            signal.signal(kind, signal.SIG_DFL if handler is None else handler)
        _received.clear()
