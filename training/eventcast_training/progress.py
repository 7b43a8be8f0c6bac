"""What `eventcast train` prints."""

import shlex
import time
from pathlib import Path
from typing import Self

from rich.console import Console

from eventcast.bundle.manifest import Bundle
from eventcast.errors import Notice, listed
from eventcast.evaluation.terminal import print_summary
from eventcast_training.devices import is_leader
from eventcast_training.job import Job
from eventcast_training.pipeline import Observer
from eventcast_training.sparklines import effects_table

LOGGED_EPOCHS = 5  # where the output is not a terminal, every this many epochs gets a line


class TerminalObserver(Observer):
    def __init__(self, began: float | None = None) -> None:
        # A notebook gets plain lines in one output, with no widgets.
        self._console = Console(
            markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False, quiet=not is_leader()
        )
        self._status = self._console.status("Preparing")
        self._began = time.monotonic() if began is None else began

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
            "horizon": spec.horizon,
            "ids": len(job.tracks),
        }
        names = {
            "variables": spec.variable_names,
            "covariates": spec.covariate_names,
            "past only": spec.past_covariate_names,
            "static": spec.static_names,
            "event types": spec.forecast_types,
            "planned": spec.planned_types,
            "lasting": tuple(kind.name for kind in spec.event_types if kind.lasts),
        }
        facts |= {name: listed(group) for name, group in names.items() if group}
        if spec.holidays:
            facts["holidays"] = spec.holidays.code
        for name, value in facts.items():
            self._console.print(f"{name:<12} {value}")

    def noticed(self, notice: Notice) -> None:
        self._console.print(f"note: {notice.message}", style="yellow")

    def progressed(self, stage: str, epoch: int, score: float | None) -> None:
        line = f"{self._elapsed()} {stage}, epoch {epoch}"
        if score is not None:
            line += f": validation {score:.4f}"
        self._status.update(line)
        if epoch == 1 or (not self._console.is_terminal and epoch % LOGGED_EPOCHS == 0):
            self._console.print(line)

    def summarise(self, bundle: Bundle) -> None:
        self._status.stop()
        manifest = bundle.manifest
        if manifest.effects:
            table = effects_table(manifest.effects, manifest.spec, self._console.options.ascii_only)
            self._console.print("", table, "")
        print_summary(manifest.validation, self._console)

    def finished(self, bundle: Bundle, out: Path) -> None:
        self.summarise(bundle)
        self._console.print(f"{self._elapsed()} Wrote {out}, version {bundle.version}.")
        self._console.print(f"Serve it with: eventcast serve {shlex.quote(str(out))}")

    def _elapsed(self) -> str:
        minutes, seconds = divmod(round(time.monotonic() - self._began), 60)
        return f"[{minutes}:{seconds:02}]"
