"""`eventcast next-event`"""

from typing import TYPE_CHECKING, Annotated

from eventcast_cli.answering import Answering, BundleArgument, Out, OutTable, Plot, request_option
from eventcast_cli.outputs import result_table
from eventcast_cli.reading import Data, Database, reads_events_for_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eventcast.arrays import Json
    from eventcast.data.dataset import History


@reads_events_for_model
def command(
    bundle: BundleArgument,
    data: Data,
    out: Out = None,
    out_table: OutTable = None,
    database: Database = None,
    plot: Plot = None,
    at: Annotated[
        list[str] | None, request_option("TIME", "When it might come. Repeatable; by default a spread.")
    ] = None,
    only: Annotated[str | None, request_option("ID", "Answer for this id alone.", "--id")] = None,
) -> None:
    """Which event comes next, as time passes. Prints what POST /next-event would return, one line for each id."""
    import numpy as np

    from eventcast import limits
    from eventcast.api.frames import next_event_frame
    from eventcast.data.times import format_times
    from eventcast.engine.bodies import event_list
    from eventcast.io import read_time

    run = Answering.start("/next-event", bundle, data, out, plot, {}, table=result_table(out_table, database))
    clock = run.dataset.clock
    instants = np.array([read_time(text, clock, "--at", data.day_first) for text in at or ()], np.int64)
    times = format_times(instants, clock, clock.timezone is not None) or None

    def ask(history: "History") -> "Json":
        body = {"id": history.id, "events": event_list(history.events[-limits.EVENTS :], clock), "times": times}
        return run.engine.ask("/next-event", body)

    def draw(_: "History", reply: "Json") -> "Figure":
        from eventcast.plots.next_event import next_event_figure

        return next_event_figure(clock, reply)

    run.finish(only, ask, next_event_frame, draw)
