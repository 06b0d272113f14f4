"""The machine that a rank runs on."""

import socket
from contextlib import suppress
from pathlib import Path

import psutil


def machine() -> tuple[str, int]:
    """This rank's host, and its memory. A batch job's control group can hold it to less than the host has."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(own), *Path(own).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{group}/{name}").read_text()))
    return socket.gethostname(), min(limits)
