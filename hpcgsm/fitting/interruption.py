"""Lets a rank give up a refit between two evaluations of the likelihood, when the fit has to stop."""

import time
from collections.abc import Callable

from hpcgsm.fitting.deadline import ITERATIONS, Deadline
from hpcgsm.fitting.signals import first_signal

SHORT_SECONDS = 5.0  # a refit that ends within these is finished in spite of a signal, so that its work is kept


def watch(deadline: Deadline, leader_clock: float, checkpoint_seconds: float) -> Callable[[], bool]:
    """A test of whether to give up, for a refit that begins now. `leader_clock` is rank 0's `time.monotonic`."""
    began = time.monotonic()
    # The deadline is by rank 0's clock, and another machine's starts elsewhere. The difference counts as time needed.
    lag = (leader_clock - began) / ITERATIONS

    def must_stop() -> bool:
        is_signalled = first_signal() is not None and time.monotonic() - began >= SHORT_SECONDS
        return is_signalled or deadline.reached(lag, checkpoint_seconds) is not None

    return must_stop
