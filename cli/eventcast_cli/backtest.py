"""`eventcast backtest`"""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eventcast.errors import InputError
from eventcast_cli.answering import ModelArgument, OnCluster, Pretrained, cluster_at
from eventcast_cli.forecast import groupings_of, span_of
from eventcast_cli.outputs import check_output, write_text
from eventcast_cli.reading import Data, reads_data

if TYPE_CHECKING:
    from eventcast.arrays import Json
    from eventcast.data.dataset import Dataset


@reads_data(without=("past_covariates", "static"))
def command(
    context: typer.Context,
    bundle: ModelArgument,
    data: Data,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The first origin; by default where training ended.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Score nothing after this.")] = None,
    stride: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Steps between origins; by default up to 1,000 are spread evenly."),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an .html page with plots.")] = None,
    summary: Annotated[Path | None, typer.Option("--json", metavar="FILE", help="Write the scores as .json.")] = None,
    alert: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE=CHANCE,...", help="Score an alert at that chance; TYPE alone tries several."),
    ] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE_OR_BUNDLE", help="Compare with your own forecasts, a bundle or auto.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Also score by id, type, step or a static column.")
    ] = None,
    rows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every scored row, as .csv or .parquet.")
    ] = None,
    spans: Annotated[
        list[str] | None,
        typer.Option(metavar="sum:1-14/7", help="Also score a sum, mean, max or min over steps. Repeatable."),
    ] = None,
    totals_by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN,...", help="Also score the sums of the ids that share these, and of all. Repeatable."
        ),
    ] = None,
    cluster: OnCluster = None,
    pretrained: Pretrained = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", min=1, help="For auto: steps ahead.")] = None,
    planned: Annotated[
        str | None, typer.Option(metavar="TYPE,...", help="For auto: event types that are known in advance.")
    ] = None,
    holidays: Annotated[
        str | None, typer.Option(metavar="CODE", help="For auto: a country or region, as US or DE-BY.")
    ] = None,
) -> None:
    """Roll through past data, and score the model beside simple baselines."""
    from rich.console import Console
    from rich.progress import Progress

    from eventcast.api.datasets import ROLES, read_for, with_labels
    from eventcast.bundle.runtime import Runtime
    from eventcast.engine.engine import Engine
    from eventcast.evaluation.rivals import rival_of
    from eventcast.evaluation.rows import ROW_FILES, write_rows
    from eventcast.evaluation.run import backtest
    from eventcast.evaluation.terminal import print_summary
    from eventcast.evaluation.untrained import ForData, refuse_for_trained
    from eventcast.io import read_dataset, read_time

    check_output(report, "--report", (".html", ".htm"), data)
    check_output(summary, "--json", (".json",), data)
    check_output(rows, "--rows", ROW_FILES, data)
    if rows and against and rows.resolve() == against.resolve():
        raise InputError("--rows would overwrite the forecasts in --against")
    engine = Engine.open(bundle, Runtime(pretrained=pretrained))
    given = {name: value for name, value in vars(data).items() if name not in ("series", "events")}
    given["planned"] = planned
    if engine.bundle is not None:
        refuse_for_trained(**{name: given[name] for name in ROLES}, horizon=horizon, holidays=holidays)
    elif cluster is not None:
        raise InputError("a backtest on a --cluster needs a trained model; auto's runs on this machine")
    data = replace(data, **{name: None for name in ROLES if name != "planned"})  # another model remembers its own
    asked, groupings = list(map(span_of, spans or ())), groupings_of(totals_by) if totals_by else []
    workers, labels = cluster_at(cluster, context), [name for grouping in groupings for name in grouping]

    def read(card: "Json | None" = None) -> "Dataset":
        options = with_labels(data.options(card), labels)
        if workers is None:
            return read_dataset(data.series, data.events, options)
        from eventcast.cluster.backtests import read_for_backtest

        return read_for_backtest(workers, data.series, data.events, options)

    if engine.bundle is None:
        dataset, card = read_for(engine.card, data.series, data.events, given, horizon, labels=labels)
        engine = ForData(engine, card, dataset, holidays)
    else:
        dataset = read(engine.card)
    rival = rival_of(against, engine, dataset, data.options(engine.card), read) if against else None
    first, last = (
        None if text is None else read_time(text, dataset.clock, flag, data.day_first)
        for text, flag in ((start, "--from"), (until, "--until"))
    )
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Backtesting", total=None)
        result = backtest(
            *(engine, dataset, first, last, stride, lambda n, of: bar.update(task, completed=n, total=of), alert),
            rival=rival,
            by=by or (),
            keeps_rows=rows is not None,
            spans=asked,
            totals_by=groupings,
        )
    print_summary(result.summary, Console(), "Backtest")
    if summary is not None:
        write_text(summary, json.dumps(result.summary, indent=1) + "\n")
    if rows is not None:
        write_rows(rows, result.outcome.rows, dataset)
    if report is not None:
        from eventcast.evaluation.report import report_page

        write_text(report, report_page(engine, dataset, result))
