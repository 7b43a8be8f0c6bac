"""A whole history scored for anomalies, in as many requests as it takes."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np

from eventcast.arrays import Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import History
from eventcast.data.times import format_time
from eventcast.engine.bodies import forecast_body, last_known
from eventcast.engine.series_anomalies import BLOCK, blocks_of, most_steps
from eventcast.errors import InputError

if TYPE_CHECKING:  # a client sends parts too, and has no runtime
    from eventcast.engine.engine import Engine
    from eventcast.forecasters.next_event.predictor import NextEventModel


def scored_in_parts(card: Json, clock: Clock, history: History, since: int | None, ask: Callable[[Json], Json]) -> Json:
    """One /anomalies reply. Each part is a block, sent with the context, covariates and plans that its steps need."""
    end = last_known(card, history)
    assert history.series is not None
    grid = history.series.grid
    last = round(grid.positions(np.array([end]))[0])
    first = 0 if since is None else max(math.ceil(grid.positions(np.array([since]))[0]), 0)
    if first > last:
        raise InputError(f"the series ends at {format_time(end, clock)}, before the first time to score")
    size = min(BLOCK, most_steps(card["horizon"], len(card["variables"]), len(card["event_types"])))
    replies = []
    for block in blocks_of(last + 1 - first, size):
        start = first + block.start
        stop = first + block.stop
        body = forecast_body(card | {"context": card["context"] + stop - start}, clock, history, grid.time(stop - 1))
        del body["origin"]
        replies.append(ask(body | {"since": format_time(grid.time(start), clock, clock.timezone is not None)}))
    whole = replies[0]
    for reply in replies[1:]:
        whole["series"]["times"] += reply["series"]["times"]
        for name, columns in reply["series"]["values"].items():
            for field, cells in columns.items():
                whole["series"]["values"][name][field] += cells
        raised = {warning["code"] for warning in whole["warnings"]}
        whole["warnings"] += [warning for warning in reply["warnings"] if warning["code"] not in raised]
    return whole


def events_scored_in_parts(engine: "Engine", events: list[Json], fields: Json) -> Json:
    """One reply for a log in time order, however long. Each part is sent behind the history that it needs."""
    context = engine.spec.context
    size = max(cast("NextEventModel", engine.model).most_events - context, 1)
    reply = engine.ask("/anomalies", fields | {"events": events[:size]})
    history: list[Json] = []
    for start in range(size, len(events), size):
        history += [event for event in events[start - size : start] if event["type"] in engine.spec.type_codes]
        del history[:-context]
        part = engine.ask("/anomalies", fields | {"events": history + events[start : start + size]})
        reply["events"] += part["events"][len(history) :]
        reply["warnings"] += [warning for warning in part["warnings"] if warning not in reply["warnings"]]
    return reply
