"""Settings of the C library that change the sampler's speed and size, and none of its results."""

import ctypes
import platform
from functools import cache

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
KEPT_BYTES = 32 * 2**20
_IS_GLIBC = platform.libc_ver()[0] == "glibc"


@cache
def keep_freed_memory() -> None:
    if _IS_GLIBC:
        # Otherwise each tile's temporary arrays go back to the system, and are faulted in again by the next.
        for option in (M_TRIM_THRESHOLD, M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, KEPT_BYTES)


def return_freed_memory() -> None:
    """Small arrays that last, such as draws, split the large free blocks, and the heap would grow without this."""
    if _IS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
