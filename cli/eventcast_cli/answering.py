"""What the commands that answer a route from files share: one reply for each id, printed or written."""

import json
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eventcast.errors import InputError, listed, quoted
from eventcast_cli.outputs import PICTURES, check_output, write_text
from eventcast_cli.reading import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from eventcast.arrays import Json
    from eventcast.engine import Engine
    from eventcast.history.dataset import Dataset, History

_JSON, _TABLES = (".json", ".jsonl"), (".csv", ".parquet")
_IDS_WARNED_OF = 20

BundleArgument = Annotated[Path, typer.Argument(metavar="BUNDLE", help="The model's folder.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write .json, or a .csv or .parquet table.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


def request_option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Request", show_default=False)


@dataclass(frozen=True)
class Answering:
    engine: "Engine"
    card: "Json"  # the engine's, which `auto` fills in from the data
    dataset: "Dataset"
    out: Path | None
    plot: Path | None

    @classmethod
    def start(
        cls,
        route: str,
        bundle: Path,
        data: Data,
        out: Path | None,
        plot: Path | None,
        fields: "Json",
        planned: str | None = None,
    ) -> "Answering":
        """Check all that can be checked, then read the files. `fields` are the request's that came from flags."""
        from eventcast.families.auto.engine import open_engine
        from eventcast.interface.datasets import read_for

        check_output(out, "--out", _JSON + _TABLES, data)
        check_output(plot, "--plot", PICTURES, data)
        engine = open_engine(bundle)
        _check_request(engine, route, fields, data.series is not None)
        given = {name: value for name, value in vars(data).items() if name not in ("series", "events")}
        given["planned"] = planned
        dataset, card = read_for(engine.card, data.series, data.events, given, fields.get("horizon"))
        for notice in dataset.notices:
            warn(notice.message)
        return cls(engine, card, dataset, out, plot)

    def finish(
        self,
        only: str | None,
        ask: "Callable[[History], Json]",
        tabulate: "Callable[[list[Json]], DataFrame]",
        draw: "Callable[[History, Json], Figure]",
    ) -> "list[Json]":
        """Answer every id, or `only` one. An id that fails is named, and stops neither the others nor the writing."""
        histories = self._chosen(only)
        answered = _answers(histories, ask)
        replies = [reply for _, reply in answered]
        self._write(replies, tabulate)
        if self.plot is not None:
            from eventcast.plots.style import save

            if len(replies) > 1:
                warn(f"the plot shows {quoted(replies[0]['id'])}; choose another with --id")
            if notice := save(draw(*answered[0]), self.plot):
                warn(notice.message)
        if len(replies) < len(histories):
            raise InputError(f"{len(histories) - len(replies):,} of {len(histories):,} ids could not be answered")
        return replies

    def _chosen(self, only: str | None) -> "list[History]":
        histories = self.dataset.histories
        if chosen := [history for history in histories if only in (None, history.id)]:
            return chosen
        if only is None:
            raise InputError("the data is empty")
        ids = [history.id for history in histories if history.id is not None]
        raise InputError(f"no id {quoted(only)}; the data has {listed(ids) if ids else 'no id column'}")

    def _write(self, replies: "list[Json]", tabulate: "Callable[[list[Json]], DataFrame]") -> None:
        out = self.out
        if out is None or out.suffix.lower() in _JSON:
            lines = "".join(json.dumps(reply, separators=(",", ":")) + "\n" for reply in replies)
            sys.stdout.write(lines) if out is None else write_text(out, lines)
        else:
            from eventcast.files import write_frame
            from eventcast.frames import with_datetimes

            frame, zone = tabulate(replies), self.dataset.clock.timezone
            write_frame(frame if out.suffix.lower() == ".csv" else with_datetimes(frame, zone), out)
        if out is not None:  # a table has no place for them
            self._print_warnings(replies)

    def _print_warnings(self, replies: "list[Json]") -> None:
        """Of each kind that reading has not raised already, those of the first few ids."""
        raised = {notice.code for notice in self.dataset.notices}
        ids_by_code: Counter[str] = Counter()
        for reply in replies:
            warnings = [warning for warning in reply["warnings"] if warning["code"] not in raised]
            ids_by_code.update({warning["code"] for warning in warnings})
            for warning in warnings:
                if ids_by_code[warning["code"]] <= _IDS_WARNED_OF:
                    warn(warning["message"] if reply["id"] is None else f"{quoted(reply['id'])}: {warning['message']}")
        for code, ids in sorted(ids_by_code.items()):
            if ids > _IDS_WARNED_OF:
                warn(f"{ids - _IDS_WARNED_OF:,} more ids have a {code} warning; a .json output holds them all")


def stacked(replies: "list[Json]", frame_of: "Callable[[Json], DataFrame]") -> "DataFrame":
    """One table of several replies, led by an `id` column if they have ids."""
    import pandas as pd

    frames = [frame_of(reply) for reply in replies]
    for frame, reply in zip(frames, replies, strict=True):
        if reply["id"] is not None:
            frame.insert(0, "id", reply["id"])
    return pd.concat(frames, ignore_index=True).infer_objects()


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _check_request(engine: "Engine", route: str, fields: "Json", has_series: bool) -> None:
    """In terms of commands and flags."""
    from eventcast.engine import parse_request

    scores_series = route == "/anomalies" and has_series
    if scores_series and not engine.card["variables"]:
        raise InputError(f"{quoted(engine.name)} was not trained on a series, so cannot score --series")
    if route not in engine.routes and not scores_series:
        commands = " or ".join(f"`eventcast {other[1:]}`" for other in engine.routes)
        if engine.card["variables"]:
            commands += ", or `eventcast anomalies` with --series"
        if (family := engine.card["family"]) == "auto":
            raise InputError(f"auto only forecasts; use {commands}, or train a model")
        raise InputError(f"{quoted(engine.name)} is a {family} model; use {commands}")
    try:
        parse_request(route, fields)
    except InputError as error:
        flag = (error.pointer or "/").split("/")[1].replace("_", "-").replace("thresholds", "threshold")
        raise InputError(f"--{flag}{str(error).removeprefix(error.pointer or '')}") from None


def _answers(histories: "list[History]", ask: "Callable[[History], Json]") -> "list[tuple[History, Json]]":
    answered = []
    failures: list[tuple[History, str]] = []
    for history in histories:
        try:
            answered.append((history, ask(history)))
        except InputError as error:
            failures.append((history, str(error)))
    if not answered and len({reason for _, reason in failures}) == 1:
        raise InputError(failures[0][1])
    for history, reason in failures:
        warn(f"no answer for {quoted(history.id or '')}: {reason}")
    if not answered:
        raise InputError(f"none of the {len(histories):,} ids could be answered")
    return answered
