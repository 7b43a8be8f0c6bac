"""What `eventcast train` prints."""

import shlex
import time
from pathlib import Path
from typing import Self

from rich.console import Console

from eventcast.backtest.terminal import print_summary
from eventcast.bundle.manifest import Bundle
from eventcast.errors import Notice, listed
from eventcast_training.fitting import is_leader
from eventcast_training.job import Job
from eventcast_training.pipeline import Observer

LOGGED_ROUNDS = 5  # where the output is not a terminal, every this many rounds gets a line


class TerminalObserver(Observer):
    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, quiet=not is_leader())
        self._status = self._console.status("Preparing")
        self._began = time.monotonic()

    def __enter__(self) -> Self:
        self._status.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._status.stop()

    def planned(self, job: Job) -> None:
        spec = job.spec
        clock = "step numbers" if spec.numbered else spec.timezone or "plain, with no daylight saving"
        facts = {
            "family": job.family,
            "step": spec.spacing.describe(spec.clock),
            "clock": clock,
            "context": spec.context,
        }
        facts |= {"horizon": spec.horizon, "ids": len(job.tracks)}
        names = {"variables": spec.variable_names, "covariates": spec.covariate_names}
        names |= {"event types": spec.forecast_types, "planned": spec.planned_types}
        for name, value in (facts | {name: listed(group) for name, group in names.items() if group}).items():
            self._console.print(f"{name:<12} {value}")

    def noticed(self, notice: Notice) -> None:
        self._console.print(f"note: {notice.message}", style="yellow")

    def progressed(self, stage: str, round_number: int, score: float | None) -> None:
        line = f"{self._elapsed()} {stage}, round {round_number}" + (
            "" if score is None else f": validation {score:.4f}"
        )
        self._status.update(line)
        if round_number == 1 or (not self._console.is_terminal and round_number % LOGGED_ROUNDS == 0):
            self._console.print(line)

    def finished(self, bundle: Bundle, out: Path) -> None:
        self._status.stop()
        print_summary(bundle.manifest.validation, self._console)
        self._console.print(f"{self._elapsed()} Wrote {out}, version {bundle.version}.")
        self._console.print(f"Serve it with: eventcast serve {shlex.quote(str(out))}")

    def _elapsed(self) -> str:
        minutes, seconds = divmod(round(time.monotonic() - self._began), 60)
        return f"[{minutes}:{seconds:02}]"
