"""A worker's resident memory: measuring it, and giving back what a large request has left."""

import ctypes
import gc
import mmap
import os
import sys
from pathlib import Path

GROWTH_BYTES = 16 * 2**20
LARGE_BLOCK_BYTES = 2 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def share_freed_memory() -> None:
    """Have Arrow and NumPy use one allocator, and that return large blocks at once. Call it before Arrow is loaded."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, GROWTH_BYTES)


def resident_bytes() -> int | None:
    """None but on Linux."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return None


class Trimmer:
    """Allocators keep freed memory for themselves, so the peaks of unlike requests would otherwise add up."""

    def __init__(self) -> None:
        self._settled = resident_bytes() or 0

    def trim_if_grown(self) -> None:
        resident = resident_bytes() or 0
        self._settled = min(self._settled, resident)
        if resident < self._settled + GROWTH_BYTES:
            return
        gc.collect()
        if malloc_trim := getattr(_LIBC, "malloc_trim", None):
            malloc_trim(0)
        self._settled = resident_bytes() or 0
