"""What the leader asks of every rank between iterations."""

import time
from typing import NamedTuple

from hpcgsm.fitting.signals import first_signal
from hpcgsm.parallel.world import World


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
    return VitalSigns(time.process_time(), first_signal(), time.monotonic(), World.waited_seconds)
