"""What a rank can tell of the mpiexec that started it."""

import os
import stat
import sys
from contextlib import suppress

import psutil

NAMES = ("mpiexec", "mpirun")


def forwards_to_terminal() -> bool:
    """Whether this process's output is a pipe to a launcher whose own is a terminal. Only Linux tells."""
    with suppress(OSError, ValueError, psutil.Error):
        if stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
            # MPICH puts one proxy between the two.
            for parent in psutil.Process().parents()[:2]:
                if parent.name().startswith(NAMES):
                    return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return False
