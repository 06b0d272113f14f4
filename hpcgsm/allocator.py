"""A setting of the C library that changes the sampler's speed and none of its results."""

import ctypes
import platform
from functools import cache

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
KEPT_BYTES = 32 * 2**20


@cache
def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each tile's temporary arrays go back to the system, and are faulted in again by the next.
        for option in (M_TRIM_THRESHOLD, M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, KEPT_BYTES)
