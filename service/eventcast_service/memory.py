"""A worker's resident memory: measuring it, and giving back what a large request has left."""

import ctypes
import gc
import mmap
import sys
from pathlib import Path

GROWTH_BYTES = 16 * 2**20


def resident_bytes() -> int | None:
    """None but on Linux."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return None


class Trimmer:
    """Allocators keep freed memory for themselves, so the peaks of unlike requests would otherwise add up."""

    def __init__(self) -> None:
        self._malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        self._settled = resident_bytes() or 0

    def trim_if_grown(self) -> None:
        if (resident_bytes() or 0) < self._settled + GROWTH_BYTES:
            return
        gc.collect()
        if arrow := sys.modules.get("pyarrow"):
            arrow.default_memory_pool().release_unused()
        if self._malloc_trim:
            self._malloc_trim(0)
        self._settled = resident_bytes() or 0
