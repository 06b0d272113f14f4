"""What a rank can tell of the mpiexec that started it."""

import os
import stat
import sys
from contextlib import suppress

import psutil

NAMES = ("mpiexec", "mpirun", "prte", "orte")


def writes_to_terminal() -> bool:
    """Under a launcher, whether its output is one, which only Linux tells. Open MPI gives each rank a false one."""
    with suppress(OSError, ValueError, psutil.Error):
        if sys.stdout.isatty() or stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
            # MPICH puts one proxy between the two.
            for parent in psutil.Process().parents()[:2]:
                if parent.name().startswith(NAMES):
                    output = f"/proc/{parent.pid}/fd/1"
                    return os.path.islink(output) and os.readlink(output).startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty()
