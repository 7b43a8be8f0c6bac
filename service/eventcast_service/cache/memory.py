"""The in-process cache."""

import time
from collections import OrderedDict
from collections.abc import Callable

ENTRY_OVERHEAD = 300  # bytes that Python spends on a key, a tuple and a link


class MemoryCache:
    """Bounded in bytes; the least recently used go first. For the event loop's thread only."""

    def __init__(self, capacity: int, ttl: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._capacity, self._ttl, self._clock = capacity, ttl, clock
        self._entries: OrderedDict[str, tuple[float, bytes]] = OrderedDict()
        self._size = 0

    def get(self, key: str) -> bytes | None:
        if (entry := self._entries.get(key)) is None:
            return None
        expiry, reply = entry
        if self._clock() >= expiry:
            self._drop(key)
            return None
        self._entries.move_to_end(key)
        return reply

    def put(self, key: str, reply: bytes) -> None:
        self._drop(key)
        self._entries[key] = self._clock() + self._ttl, reply
        self._size += len(reply) + ENTRY_OVERHEAD
        while self._size > self._capacity:
            self._drop(next(iter(self._entries)))

    def _drop(self, key: str) -> None:
        if (entry := self._entries.pop(key, None)) is not None:
            self._size -= len(entry[1]) + ENTRY_OVERHEAD
