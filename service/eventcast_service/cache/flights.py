"""Single flight: identical requests that overlap share one computation."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Generic, TypeVar

Result = TypeVar("Result")


@dataclass
class _Flight(Generic[Result]):
    task: asyncio.Task[Result]
    waiters: int = 0


class Flights(Generic[Result]):
    def __init__(self) -> None:
        self._flights: dict[str, _Flight[Result]] = {}

    async def share(self, key: str, compute: Callable[[], Coroutine[None, None, Result]]) -> tuple[Result, bool]:
        """The result, and whether another caller began it. It is cancelled only when every caller has left."""
        joined = key in self._flights
        if not joined:
            self._flights[key] = _Flight(asyncio.create_task(compute()))
        flight = self._flights[key]
        flight.waiters += 1
        try:
            return await asyncio.shield(flight.task), joined
        finally:
            flight.waiters -= 1
            if not flight.waiters:
                del self._flights[key]
                flight.task.cancel()
