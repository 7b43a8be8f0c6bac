"""The /next-event route: the next event's type if it comes at each of some times, and how sure the model is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Ints, Json
from eventcast.data.clock import LAST_INSTANT, SECOND
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.data.times import parse_times
from eventcast.engine.query import Query, RequestClock, event_log, event_times
from eventcast.engine.requests import NextEventRequest
from eventcast.engine.rounding import significant
from eventcast.errors import InputError, Notice, listed
from eventcast.forecasters.next_event.curves import Points
from eventcast.forecasters.next_event.predictor import NextEventModel

DEFAULT_TIMES = 101
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, kw_only=True)
class NextEventQuery(Query):
    events: EventLog  # at least one, and at most the context
    times: Ints


def prepare(spec: Spec, predictor: NextEventModel, request: NextEventRequest) -> NextEventQuery:
    written = event_times(request.events, spec)
    asked = parse_times(request.times or [], spec.numbered, "/times/{}")
    clock = RequestClock.of(spec, written, asked)
    notices: list[Notice] = []
    events = event_log(request.events, written.on(clock.clock), spec, notices)[-spec.context :]
    if not len(events):
        raise InputError(f"give at least one past event of a known type: {listed(spec.type_names, 64)}", "/events")
    origin, scale = events.times[-1], predictor.fitted.scale
    if request.times is None:
        times = np.minimum(origin + scale.spread(DEFAULT_TIMES), LAST_INSTANT)
    else:
        times = asked.on(clock.clock)
        if (early := np.flatnonzero(times < origin)).size:
            last = clock.write(events.times[-1:])[0]
            raise InputError(f"the next event cannot come before the last one, at {last}", f"/times/{early[0]}")
        if far := np.count_nonzero(times - origin > scale.longest):
            message = f"{far} of the times are beyond the longest gap in training, where all types tend to equal odds"
            notices.append(Notice("beyond_training_gaps", message))
    return NextEventQuery(spec=spec, id=request.id, clock=clock, notices=notices, events=events, times=times)


def answer(predictor: NextEventModel, queries: Sequence[NextEventQuery]) -> list[Json]:
    return [_reply(query.spec, predictor, query) for query in queries]


def _reply(spec: Spec, predictor: NextEventModel, query: NextEventQuery) -> Json:
    points = predictor.points_after(query.events, query.clock.clock)
    gaps = query.times - query.events.times[-1]
    curves = zip(spec.type_names, *map(significant, predictor.curves(points, gaps)), strict=True)
    return {
        "origin": query.clock.write(query.events.times[-1:])[0],
        "times": query.clock.write(query.times),
        "gaps": (gaps / SECOND).tolist(),
        "types": {name: {"probability": chances, "certainty": certainty} for name, chances, certainty in curves},
        "next_time": _next_time(predictor, query, points) if predictor.variant.point_process else None,
    }


def _next_time(predictor: NextEventModel, query: NextEventQuery, points: Points) -> Json:
    mean, quantiles = predictor.next_gap(points, np.array(LEVELS))
    tick = SECOND if quantiles[0] >= 100 * SECOND else 1
    gaps = np.rint(np.append(mean, quantiles) / tick).astype(np.int64) * tick
    mean_time, *times = query.clock.write(np.minimum(query.events.times[-1] + gaps, LAST_INSTANT))
    return {"mean": mean_time, "quantiles": dict(zip(map(repr, LEVELS), times, strict=True))}
