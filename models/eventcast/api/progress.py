"""How far a run over many ids has come, on standard error. It has no thread, so workers can be forked beside it."""

import sys
import time
from datetime import timedelta
from typing import Self

QUIET_SECONDS = 1.0  # a run that is over by then shows nothing
REDRAW_SECONDS = 0.2
LOG_SECONDS = 15.0  # between lines, where there is no terminal


class Progress:
    """One line that is redrawn on a terminal or in a notebook, and elsewhere a line now and then."""

    def __init__(self, total: int, shown: bool = True) -> None:
        self._total = total
        self._shown = shown
        self._redraws = is_watched()
        self._done = 0
        self._width = 0
        self._began = time.monotonic()
        self._due = self._began + (QUIET_SECONDS if self._redraws else LOG_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def advance(self, count: int = 1) -> None:
        self._done += count
        if not self._shown or (now := time.monotonic()) < self._due or self._done == self._total:
            return
        self._due = now + (REDRAW_SECONDS if self._redraws else LOG_SECONDS)
        left = timedelta(seconds=round((now - self._began) * (self._total / self._done - 1)))
        line = f"{self._done:,} of {self._total:,} ids ({self._done / self._total:.0%}), about {left} left"
        if self._redraws:
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)


def is_watched() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))
