"""What `eventcast train` and `eventcast update` print."""

import shlex
import textwrap
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Self

from rich.console import Console

from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.errors import Notice, listed
from eventcast.evaluation.terminal import print_summary
from eventcast.evaluation.wording import Finding, counted, first_few, joined, plain_findings, plain_name
from eventcast.forecasters import family_named
from eventcast.forecasters.components.fitted import Blend
from eventcast_training.devices import is_leader
from eventcast_training.job import Job
from eventcast_training.pipeline import Observer
from eventcast_training.sparklines import effect_sentences, effects_table, ignored_sentences
from eventcast_training.updating import Result

FEW_TYPES = 4
LOGGED_EPOCHS = 5  # where the output is not a terminal, every this many epochs gets a line
# The other warnings are of single requests among those scored.
_COMPONENTS = {
    "direct": "direct networks",
    "per-series": "per-series forecasters",
    "generative": "generative model",
    "pretrained": "pretrained model",
}
_ABOUT_THE_SCORES = ("not_validated", "scores_cut_short", "short_horizon", "refused")


class TerminalObserver(Observer):
    def __init__(self, began: float | None = None, verbose: bool = False) -> None:
        # A notebook gets plain lines in one output, with no widgets.
        self._console = Console(
            markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False, quiet=not is_leader()
        )
        self._status = self._console.status("Preparing")
        self._began = time.monotonic() if began is None else began
        self._verbose = verbose
        self._replaced: Bundle | None = None

    def __enter__(self) -> Self:
        self._status.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._status.stop()

    def planned(self, job: Job) -> None:
        spec = job.spec
        if not self._verbose:
            self._print(_plan(job))
            return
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
        self._print(f"note: {notice.message}", "yellow")

    def progressed(self, stage: str, epoch: int, score: float | None) -> None:
        if not self._verbose:
            self._status.update(f"{self._elapsed()} Learning")
            return
        line = f"{self._elapsed()} {stage}, epoch {epoch}"
        if score is not None:
            line += f": validation {score:.4f}"
        self._status.update(line)
        if epoch == 1 or (not self._console.is_terminal and epoch % LOGGED_EPOCHS == 0):
            self._console.print(line)

    def replaced(self, earlier: Bundle) -> None:
        self._replaced = earlier

    def summarise(self, bundle: Bundle) -> None:
        self._status.stop()
        manifest, summary = bundle.manifest, bundle.manifest.validation
        if self._verbose:
            self._section("What makes the forecast", map(Finding, _component_sentences(manifest)))
            if manifest.effects:
                table = effects_table(manifest.effects, manifest.spec, self._console.options.ascii_only)
                self._console.print("", table, "")
            for sentence in ignored_sentences(manifest.spec):
                self._print(sentence)
            print_summary(summary, self._console)
            return
        self._section("What it learned", map(Finding, effect_sentences(manifest.effects, manifest.spec)))
        self._section("What makes the forecast", map(Finding, _component_sentences(manifest)))
        tested = counted(summary["windows"], "forecast" if summary["horizon"] else "event")
        self._section(f"How it did on {tested} that it had not learned from", plain_findings(summary))
        for warning in summary["warnings"]:
            if warning["code"] in _ABOUT_THE_SCORES:
                self.noticed(Notice(**warning))

    def finished(self, bundle: Bundle, out: Path) -> None:
        self.summarise(bundle)
        self._console.print()
        self._wrote(bundle, out)
        folder = shlex.quote(str(out))
        ask = "forecast" if "/forecast" in family_named(bundle.manifest.family).routes else "next-event"
        self._console.print("What to do next, with your data's flags in place of DATA", style="bold")
        self._console.print(f"  eventcast {ask} {folder} DATA --plot {ask}.png")
        self._console.print(f"  eventcast backtest {folder} DATA --report report.html   # every score")
        self._console.print(f"  eventcast update {folder} DATA   # when there are new rows")
        self._console.print(f"  eventcast serve {folder}")

    def _wrote(self, bundle: Bundle, out: Path) -> None:
        self._console.print(f"{self._elapsed()} Wrote {out}, version {bundle.version}.")
        if self._replaced:
            back = f"eventcast rollback {shlex.quote(str(out))}"
            self._console.print(f"Version {self._replaced.version} is kept; `{back}` restores it.")

    def updated(self, result: Result, out: Path) -> None:
        self._status.stop()
        if self._verbose and result.comparison:
            print_summary(result.comparison, self._console, "Comparison")
        self._print(result.reason)
        if result.published:
            self._wrote(result.bundle, out)
        else:
            self._console.print(f"Nothing was published: {out} stays at version {result.bundle.version}.")

    def _section(self, title: str, findings: Iterable[Finding]) -> None:
        for index, finding in enumerate(findings):
            if not index:
                self._console.print(f"\n{title}", style="bold")
            self._print(finding.text, "bold red" if finding.bad else "", indent="  ")

    def _print(self, text: str, style: str = "", indent: str = "") -> None:
        """A terminal breaks lines within words, and a log is searched for whole messages."""
        if self._console.is_terminal:
            width, hanging = self._console.width - len(indent), indent + "  "
            text = textwrap.fill(text, width, subsequent_indent=hanging, break_long_words=False, break_on_hyphens=False)
        self._console.print(indent + text, style=style)

    def _elapsed(self) -> str:
        minutes, seconds = divmod(round(time.monotonic() - self._began), 60)
        return f"[{minutes}:{seconds:02}]"


def _component_sentences(manifest: Manifest) -> Iterator[str]:
    """Each one's mean share of the series and of the events."""
    if family_named(manifest.family).folder != "ensemble":
        return
    components = Blend.model_validate(manifest.fitted["blend"]).by_component(manifest.spec)
    for part in ("series", "events"):
        shares = {
            _COMPONENTS.get(name, name): fmean(own[part].values()) for name, own in components.items() if own[part]
        }
        if shares:
            ranked = sorted(shares, key=shares.__getitem__, reverse=True)
            yield f"The {part}: {joined([f'{shares[name]:.0%} {name}' for name in ranked])}."


def _plan(job: Job) -> str:
    spec = job.spec

    def named(names: Iterable[str]) -> str:
        return joined(first_few(list(map(plain_name, names))))

    family = family_named(job.family)
    types = spec.forecast_types if family.events == "required" else ()
    targets = [named(spec.variable_names)] if spec.variables else []
    targets += [f"{named(types)} events" if len(types) <= FEW_TYPES else f"{len(types)} event types"] if types else []
    ahead = f"{counted(spec.horizon, 'step')} of {spec.spacing.describe(spec.clock)} ahead"
    text = f"Training {job.family} to forecast {', and '.join(targets)}, "
    text += ahead if "/forecast" in family.routes else "one event ahead"
    text += f", for {len(job.tracks):,} ids." if len(job.tracks) > 1 else "."
    inputs = [*(column.name for column in spec.inputs), *(name for name in spec.type_names if name not in types)]
    uses = [named(inputs)] if inputs else []
    uses += [f"the holidays of {spec.holidays.code}"] if spec.holidays else []
    return text + (f" It also uses {', and '.join(uses)}." if uses else "")
