"""`eventcast anomalies`"""

import sys
from typing import TYPE_CHECKING, Annotated

from eventcast_cli.answering import Answering, BundleArgument, Out, Plot, request_option, stacked
from eventcast_cli.reading import Data, reads_events_for_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eventcast.arrays import Json
    from eventcast.engine import Engine
    from eventcast.history.dataset import History


@reads_events_for_model
def command(
    bundle: BundleArgument,
    data: Data,
    out: Out = None,
    plot: Plot = None,
    false_alarm_rate: Annotated[
        float | None, request_option("P", "The share of ordinary events to flag; by default the model's.")
    ] = None,
    only: Annotated[str | None, request_option("ID", "Score this id alone.", "--id")] = None,
) -> None:
    """Score every event of a log. Prints what POST /anomalies would return, one line for each id."""
    from eventcast.answers.bodies import event_list
    from eventcast.frames import anomalies_frame

    fields: Json = {"false_alarm_rate": false_alarm_rate}
    run = Answering.start("/anomalies", bundle, data, out, plot, fields)
    clock = run.dataset.clock

    def ask(history: "History") -> "Json":
        return _in_parts(run.engine, event_list(history.events, clock), fields | {"id": history.id})

    def draw(history: "History", reply: "Json") -> "Figure":
        from eventcast.plots.anomalies import anomalies_figure

        return anomalies_figure(clock, history.events.times, reply)

    replies = run.finish(only, ask, lambda replies: stacked(replies, anomalies_frame), draw)
    flags = [event["anomalous"] for reply in replies for event in reply["events"]]
    expected = replies[0]["false_alarm_rate"] * len(flags)
    print(f"{sum(flags):,} of {len(flags):,} events flagged; chance would give about {expected:,.0f}", file=sys.stderr)


def _in_parts(engine: "Engine", events: "list[Json]", fields: "Json") -> "Json":
    """One reply for a log in time order, however long. Each part is sent behind the history that it needs."""
    context = engine.spec.context
    size = max(engine.predictor.most_events - context, 1)
    reply = engine.ask("/anomalies", fields | {"events": events[:size]})
    history: list[Json] = []
    for start in range(size, len(events), size):
        history += [event for event in events[start - size : start] if event["type"] in engine.spec.type_codes]
        del history[:-context]
        part = engine.ask("/anomalies", fields | {"events": history + events[start : start + size]})
        reply["events"] += part["events"][len(history) :]
        reply["warnings"] += [warning for warning in part["warnings"] if warning not in reply["warnings"]]
    return reply
