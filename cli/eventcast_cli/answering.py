"""What the commands that answer a route from files share: one reply for each id, printed or written."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eventcast.errors import InputError, listed, quoted
from eventcast_cli.outputs import PICTURES, check_output
from eventcast_cli.reading import Data
from eventcast_cli.report import Findings, Report, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from eventcast.api.calls import Outcome
    from eventcast.api.frames import Table
    from eventcast.arrays import Json
    from eventcast.cluster.connection import Cluster
    from eventcast.data.dataset import Dataset, History
    from eventcast.engine.engine import Engine
    from eventcast.io import ResultTable
    from eventcast_cli.sinks import Tabulate

    Digest = Callable[[Sequence[History], list[Outcome]], tuple[list[Any], Findings]]

_FORMATS = (".json", ".jsonl", ".csv", ".parquet", ".xlsx")
_IN_MEMORY_BYTES = 64 * 2**20  # of output; more waits in a temporary file

BundleArgument = Annotated[Path, typer.Argument(metavar="BUNDLE", help="The model's folder.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write .json, or a .csv, .parquet or .xlsx table.")]
OutTable = Annotated[
    str | None, typer.Option(metavar="TABLE", help="Write to this table of --database; a rerun replaces its own rows.")
]
ModelArgument = Annotated[
    Path, typer.Argument(metavar="BUNDLE", help="The model's folder, or auto, which needs no training.")
]
Pretrained = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="For auto: forecast with this model too, such as amazon/chronos-2 or a folder. "
        "For a bundle: the folder that has its own.",
    ),
]
OnCluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on Dask: a scheduler's address, or local to start one here.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


def cluster_at(address: str | None, context: typer.Context) -> "Cluster | None":
    """Connected until the command ends."""
    if address is None:
        return None
    from eventcast.cluster.connection import connected

    return context.with_resource(connected(address))


def request_option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Request", show_default=False)


@dataclass(frozen=True)
class Answering:
    engine: "Engine"
    card: "Json"  # the engine's, which `auto` fills in from the data
    dataset: "Dataset"
    out: Path | None
    plot: Path | None
    table: "ResultTable | None" = None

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
        table: "ResultTable | None" = None,
        labels: Sequence[str] = (),
        cluster: "Cluster | None" = None,
        pretrained: str | None = None,
    ) -> "Answering":
        """Check all that can be checked, then read the files. `fields` are the request's that came from flags."""
        from eventcast.api.datasets import read_for
        from eventcast.bundle.runtime import Runtime
        from eventcast.engine.engine import Engine

        check_output(out, "--out", _FORMATS, data)
        check_output(plot, "--plot", PICTURES, data)
        engine = Engine.open(bundle, Runtime(pretrained=pretrained))
        _check_request(engine, route, fields, data.series is not None)
        given = {name: value for name, value in vars(data).items() if name not in ("series", "events")}
        given["planned"] = planned
        read = None
        if cluster is not None:
            from eventcast.cluster.forecasts import reader_on

            read = reader_on(cluster, engine, fields)
        dataset, card = read_for(
            *(engine.card, data.series, data.events, given, fields.get("horizon")),
            spare_good_ids=True,
            labels=labels,
            read=read,
        )
        for notice in dataset.notices:
            warn(notice.message)
        return cls(engine, card, dataset, out, plot, table)

    def finish(
        self,
        only: str | None,
        ask: "Callable[[History], Json]",
        frame_of: "Callable[[Json], DataFrame]",
        draw: "Callable[[History, Json], Figure]",
        tally: "Callable[[Json], Any] | None" = None,
    ) -> list[Any]:
        """As `finish_in_parts`, for a route that answers one id at a time."""
        from eventcast.api.many import attempt, in_parts

        def answer(histories: "Sequence[History]") -> "list[Outcome]":
            return [InputError(one.fault) if one.fault else attempt(partial(ask, one)) for one in histories]

        return self.finish_in_parts(in_parts(self.chosen(only)), answer, partial(_stacked, frame_of), draw, tally)

    def finish_in_parts(
        self,
        parts: "list[Sequence[History]]",
        answer: "Callable[[Sequence[History]], list[Outcome]]",
        tabulate: "Tabulate",
        draw: "Callable[[History, Json], Figure]",
        tally: "Callable[[Json], Any] | None" = None,
    ) -> list[Any]:
        """Answer on every core, and write."""
        from eventcast.cores import map_on_cores

        def digests(digest: "Digest") -> "Generator[tuple[list[Any], Findings], None, None]":
            return map_on_cores(lambda part: digest(part, answer(part)), parts)

        return self.finish_from(digests, sum(map(len, parts)), tabulate, draw, tally)

    def finish_from(
        self,
        digests: "Callable[[Digest], Generator[tuple[list[Any], Findings], None, None]]",
        total: int,
        tabulate: "Tabulate",
        draw: "Callable[[History, Json], Figure]",
        tally: "Callable[[Json], Any] | None" = None,
    ) -> list[Any]:
        """Write what the workers make of `total` ids. One that fails is named, and stops nothing.

        Replies are not kept, but for what `tally` makes of each.
        """
        from eventcast.api.progress import Progress
        from eventcast_cli.sinks import sink_for

        report = Report({notice.code for notice in self.dataset.notices})
        targets: list[Path | ResultTable | None] = [target for target in (self.table, self.out) if target is not None]
        zone, notices = self.dataset.clock.timezone, [asdict(notice) for notice in self.dataset.notices]
        with ExitStack() as spools:
            sinks = [
                sink_for(target, spools.enter_context(SpooledTemporaryFile(_IN_MEMORY_BYTES)), tabulate, zone, notices)
                for target in targets or [None]
            ]
            digest = partial(_digest, [sink.encode for sink in sinks], tally, self.plot is not None)
            shown = bool(targets) or not sys.stdout.isatty()
            with closing(digests(digest)) as results, Progress(total, shown) as progress:
                for encoded, findings in results:
                    for sink, content in zip(sinks, encoded, strict=False):
                        sink.add(content)
                    report.add(findings)
                    progress.advance(findings.ids)
            report.print_failures(total)
            for sink in sinks:
                sink.finish()
        if targets:  # printed replies hold them
            report.print_warnings()
        if self.plot is not None and report.first is not None:
            from eventcast.plots.style import save

            if total - len(report.failures) > 1:
                warn(f"the plot shows {quoted(report.first[0].id or '')}; choose another with --id")
            if notice := save(draw(*report.first), self.plot):
                warn(notice.message)
        if report.failures:
            raise InputError(f"{len(report.failures):,} of {total:,} ids could not be answered")
        return report.tallies

    def write(self, reply: "Json", tabulate: "Tabulate") -> None:
        """For one reply that is about all the ids."""
        from eventcast_cli.sinks import sink_for

        targets: list[Path | ResultTable | None] = [target for target in (self.table, self.out) if target is not None]
        for target in targets or [None]:
            with SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
                sink = sink_for(target, spool, tabulate, self.dataset.clock.timezone)
                sink.add(sink.encode([reply]))
                sink.finish()

    def chosen(self, only: str | None) -> "list[History]":
        histories = self.dataset.histories
        if chosen := [history for history in histories if only in (None, history.id)]:
            return chosen
        if only is None:
            raise InputError("the data is empty")
        ids = [history.id for history in histories if history.id is not None]
        raise InputError(f"no id {quoted(only)}; the data has {listed(ids) if ids else 'no id column'}")


def _digest(
    encoders: "list[Callable[[list[Json]], Any]]",
    tally: "Callable[[Json], Any] | None",
    with_first: bool,
    histories: "Sequence[History]",
    outcomes: "list[Outcome]",
) -> tuple[list[Any], Findings]:
    """All that a worker hands back of a part."""
    replies = [outcome for outcome in outcomes if isinstance(outcome, dict)]
    return [encode(replies) for encode in encoders if replies], Findings.of(histories, outcomes, tally, with_first)


def _stacked(frame_of: "Callable[[Json], DataFrame]", replies: "list[Json]") -> "Table":
    """One table of several replies, led by an `id` column if they have ids."""
    import pandas as pd

    from eventcast.io.writing import table_of

    frames = [frame_of(reply) for reply in replies]
    for frame, reply in zip(frames, replies, strict=True):
        if reply["id"] is not None:
            frame.insert(0, "id", reply["id"])
    return table_of(pd.concat(frames, ignore_index=True).infer_objects())


def _check_request(engine: "Engine", route: str, fields: "Json", has_series: bool) -> None:
    """In terms of commands and flags."""
    from eventcast.engine.engine import parse_request

    scores_series = route == "/anomalies" and has_series
    if scores_series and not engine.card["variables"]:
        raise InputError(f"{quoted(engine.name)} was not trained on a series, so cannot score --series")
    if route not in engine.routes and not scores_series:
        commands = " or ".join(f"`eventcast {other[1:]}`" for other in engine.routes)
        if engine.card["variables"]:
            commands += ", or `eventcast anomalies` with --series"
        if engine.bundle is None:
            raise InputError(f"{engine.name} only forecasts; use {commands}, or train a model")
        raise InputError(f"{quoted(engine.name)} is a {engine.family} model; use {commands}")
    try:
        parse_request(route, fields)
    except InputError as error:
        flag = (error.pointer or "/").split("/")[1].replace("_", "-").replace("thresholds", "threshold")
        raise InputError(f"--{flag}{str(error).removeprefix(error.pointer or '')}") from None
