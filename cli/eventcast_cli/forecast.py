"""`eventcast forecast`"""

import json
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eventcast.errors import InputError, quoted
from eventcast_cli.answering import (
    Answering,
    ModelArgument,
    OnCluster,
    Out,
    OutTable,
    Plot,
    Pretrained,
    cluster_at,
    request_option,
)
from eventcast_cli.outputs import result_table
from eventcast_cli.reading import Data, Database, reads_data
from eventcast_cli.report import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eventcast.api.tables import Tables
    from eventcast.arrays import Json
    from eventcast.data.dataset import History

_SPAN = re.compile(r"(?P<statistic>\w+)(?::(?P<first>\d{1,9})-(?P<last>\d{1,9}))?(?:/(?P<every>\d{1,9}))?")


@reads_data(without=("past_covariates", "static"))
def command(
    context: typer.Context,
    bundle: ModelArgument,
    data: Data,
    out: Out = None,
    out_table: OutTable = None,
    database: Database = None,
    plot: Plot = None,
    cluster: OnCluster = None,
    pretrained: Pretrained = None,
    planned: Annotated[
        str | None, request_option("TYPE,...", "For auto: event types that are known in advance.")
    ] = None,
    holidays: Annotated[str | None, request_option("CODE", "For auto: a country or region, as US or DE-BY.")] = None,
    origin: Annotated[str | None, request_option("TIME", "Forecast from here; by default the end of the data.")] = None,
    only: Annotated[str | None, request_option("ID", "Forecast this id alone.", "--id")] = None,
    horizon: Annotated[int | None, request_option("N", "Steps ahead; by default, and at most, as trained.")] = None,
    quantiles: Annotated[str | None, request_option("0.1,0.9", "Levels of the bands.")] = None,
    samples: Annotated[int | None, request_option("N", "Monte Carlo draws; by default the model's.")] = None,
    seed: Annotated[int | None, request_option("N", "The same seed gives the same forecast.")] = None,
    resolution: Annotated[int | None, request_option("N", "Intensity cells a step; by default 4.")] = None,
    min_probability: Annotated[
        float | None, request_option("P", "Leave out less likely events; by default 0.25.")
    ] = None,
    events_by: Annotated[str | None, request_option("HOW", "Predict events by peaks, mixture or thinning.")] = None,
    paths: Annotated[int | None, request_option("N", "Also give this many sample paths.")] = None,
    threshold: Annotated[
        list[str] | None, request_option("NAME=LEVEL", "Also the chance of exceeding it. Repeatable.")
    ] = None,
    below: Annotated[
        list[str] | None, request_option("NAME=LEVEL", "Also the chance of falling below it. Repeatable.")
    ] = None,
    spans: Annotated[
        list[str] | None,
        request_option("sum:1-14/7", "Also a sum, mean, max or min, over steps 1 to 14, in spans of 7. Repeatable."),
    ] = None,
    scenarios: Annotated[
        Path | None, request_option("FILE", "Also what other plans change: the request's `scenarios`, as .json.")
    ] = None,
    explain: Annotated[
        bool, request_option("", "Also part each mean into a baseline and its causes.", "--explain")
    ] = False,
    totals_by: Annotated[
        list[str] | None,
        request_option("COLUMN,...", "Forecast the sums of the ids that share these, and the grand total. Repeatable."),
    ] = None,
) -> None:
    """Forecast from files. Prints what POST /forecast would return, one line for each id.

    A trained model remembers what its data meant. Only auto takes --step, --timezone, --columns, --covariates,
    --cumulative, --planned and --holidays.
    """
    from eventcast.api.frames import forecast_table
    from eventcast.api.many import ManyForecasts, in_parts
    from eventcast.api.tables import Tables
    from eventcast.engine.cards import is_trained
    from eventcast.io import read_time

    fields: Json = {"horizon": horizon, "samples": samples, "seed": seed, "resolution": resolution, "paths": paths}
    fields |= {"min_probability": min_probability, "thresholds": _thresholds(threshold or [], "--threshold")}
    fields |= {"below": _thresholds(below or [], "--below"), "spans": list(map(span_of, spans or ()))}
    fields["scenarios"] = None if scenarios is None else _json_in(scenarios)
    fields["quantiles"] = None if quantiles is None else [_number(part, "--quantiles") for part in quantiles.split(",")]
    fields |= {"events_by": events_by, "holidays": holidays, "explain": explain or None}
    fields = {name: value for name, value in fields.items() if value is not None}

    by = groupings_of(totals_by or [])
    if totals_by and (plot is not None or only is not None or cluster is not None):
        raise InputError(
            "--totals-by is about all the ids, so it goes with neither --plot nor --id, nor with --cluster"
        )
    table, labels = result_table(out_table, database), sorted({name for grouping in by for name in grouping})
    run = Answering.start(
        "/forecast", bundle, data, out, plot, fields, planned, table, labels, cluster_at(cluster, context), pretrained
    )
    engine, clock = run.engine, run.dataset.clock
    if origin is not None:
        read_time(origin, clock, "--origin", data.day_first)  # so that a refusal names the flag
        fields["origin"] = origin
    tables = Tables(run.card, run.dataset, fields, data.day_first)
    if totals_by:
        _totals(run, tables, by)
        return

    def draw(history: "History", reply: "Json") -> "Figure":
        from eventcast.plots.forecast import forecast_figure
        from eventcast.plots.sent import SentHistory

        spec = engine.spec if is_trained(run.card) else None
        return forecast_figure(*SentHistory(spec, run.card, clock, history).unpack(reply), reply)

    histories = run.chosen(only)
    if cluster is not None:
        from eventcast.cluster.forecasts import forecasts_on

        run.finish_from(partial(forecasts_on, engine, tables, only), len(histories), forecast_table, draw)
        return
    many = ManyForecasts(engine, len(histories))
    answer = partial(many.of_histories, tables)
    run.finish_in_parts(in_parts(histories, many.part_size(fields)), answer, forecast_table, draw)


def _totals(run: Answering, tables: "Tables", by: list[list[str]]) -> None:
    from eventcast.api.frames import totals_frame
    from eventcast.api.one_origin import at_one_origin
    from eventcast.api.totals import local_totals
    from eventcast.io.writing import table_of

    printed = len(tables.warnings)
    tables, histories = at_one_origin(tables)
    reply = local_totals(run.engine, tables, histories, by, None)
    reply["warnings"][:0] = tables.warnings
    for warning in reply["warnings"][printed:]:
        warn(warning["message"])
    run.write(reply, lambda replies: table_of(totals_frame(replies[0])))


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs numbers; found {quoted(text)}") from None


def _thresholds(pairs: list[str], flag: str) -> dict[str, list[float]]:
    levels: dict[str, list[float]] = {}
    for pair in pairs:
        name, equals, level = pair.rpartition("=")
        if not equals:
            raise InputError(f"write {flag} as NAME=LEVEL, such as wind=30; found {quoted(pair)}")
        levels.setdefault(name, []).append(_number(level, flag))
    return levels


def groupings_of(texts: list[str]) -> list[list[str]]:
    """The grand total comes first."""
    return [[], *([name.strip() for name in text.split(",") if name.strip()] for text in texts)]


def span_of(text: str) -> "Json":
    if not (found := _SPAN.fullmatch(text)):
        raise InputError(f"write --spans as sum, max:1-7, sum/8 or mean:1-28/7; found {quoted(text)}")
    return {name: part if name == "statistic" else int(part) for name, part in found.groupdict().items() if part}


def _json_in(path: Path) -> object:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}") from None
