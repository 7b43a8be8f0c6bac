"""`eventcast anomalies`"""

import sys
from typing import TYPE_CHECKING, Annotated

from eventcast.errors import InputError
from eventcast_cli.answering import Answering, BundleArgument, Out, OutTable, Plot, request_option
from eventcast_cli.outputs import result_table
from eventcast_cli.reading import Data, Database, reads_data_for_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eventcast.arrays import Json
    from eventcast.data.dataset import History

Tally = tuple[int, int, float]  # how many were flagged, how many scored, and how many chance would flag


@reads_data_for_model
def command(
    bundle: BundleArgument,
    data: Data,
    out: Out = None,
    out_table: OutTable = None,
    database: Database = None,
    plot: Plot = None,
    false_alarm_rate: Annotated[
        float | None, request_option("P", "The share of ordinary events or values to flag; by default the model's.")
    ] = None,
    since: Annotated[str | None, request_option("TIME", "Score the series from here; by default all of it.")] = None,
    only: Annotated[str | None, request_option("ID", "Score this id alone.", "--id")] = None,
) -> None:
    """Score every event of a log, or with --series every value. Prints what POST /anomalies would, a line an id."""
    fields: Json = {"false_alarm_rate": false_alarm_rate}
    if data.series is None and since is not None:
        raise InputError("--since goes only with --series")
    run = Answering.start("/anomalies", bundle, data, out, plot, fields, table=result_table(out_table, database))
    if data.series is None:
        tallies, what = _score_events(run, fields, only), "events"
    else:
        tallies, what = _score_series(run, fields, only, since, data.day_first), "values"
    flagged, scored, expected = map(sum, zip(*tallies, strict=True))
    print(f"{flagged:,} of {scored:,} {what} flagged; chance would give about {expected:,.0f}", file=sys.stderr)


def _tally(reply: "Json") -> Tally:
    flags = [event["anomalous"] for event in reply["events"]]
    for variable in reply["series"]["values"].values() if reply.get("series") else ():
        pairs = zip(variable["score"], variable["anomalous"], strict=True)
        flags += [flag for score, flag in pairs if score is not None]
    return sum(flags), len(flags), reply["false_alarm_rate"] * len(flags)


def _score_series(
    run: Answering, fields: "Json", only: str | None, since: str | None, day_first: bool | None
) -> list[Tally]:
    from eventcast.api.frames import anomalies_frame
    from eventcast.engine.parts import scored_in_parts
    from eventcast.io import read_time

    clock = run.dataset.clock
    first = None if since is None else read_time(since, clock, "--since", day_first)

    def ask(history: "History") -> "Json":
        return scored_in_parts(
            run.card, clock, history, first, lambda body: run.engine.ask("/anomalies", body | fields)
        )

    def draw(history: "History", reply: "Json") -> "Figure":
        from eventcast.plots.series_anomalies import series_anomalies_figure

        return series_anomalies_figure(clock, history.events, reply)

    return run.finish(only, ask, anomalies_frame, draw, _tally)


def _score_events(run: Answering, fields: "Json", only: str | None) -> list[Tally]:
    from eventcast.api.frames import anomalies_frame
    from eventcast.engine.bodies import event_list
    from eventcast.engine.parts import events_scored_in_parts

    clock = run.dataset.clock

    def ask(history: "History") -> "Json":
        return events_scored_in_parts(run.engine, event_list(history.events, clock), fields | {"id": history.id})

    def draw(history: "History", reply: "Json") -> "Figure":
        from eventcast.plots.anomalies import anomalies_figure

        return anomalies_figure(clock, history.events.times, reply)

    return run.finish(only, ask, anomalies_frame, draw, _tally)
