"""Turns the signals that ask a job to end into a note, which the fit reads between iterations."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

_received: list[str] = []


def first_signal() -> str | None:
    return _received[0] if _received else None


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
