"""The /anomalies route: how strange each event of a log is, given the events before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Ints, Json
from eventcast.data.dataset import ONLY_TYPE, EventLog
from eventcast.data.spec import Spec
from eventcast.engine.query import Query, RequestClock, event_log, event_times
from eventcast.engine.requests import AnomaliesRequest
from eventcast.engine.rounding import DIGITS, rounded, significant
from eventcast.errors import InputError, Notice, listed
from eventcast.forecasters.next_event.predictor import NextEventModel


@dataclass(frozen=True, kw_only=True)
class AnomaliesQuery(Query):
    times: Ints  # of every event, in the order sent
    names: list[str]
    events: EventLog  # those of known types, in the model's order
    sent_at: Ints  # where in the request each of `events` was
    false_alarm_rate: float


def prepare(spec: Spec, predictor: NextEventModel, request: AnomaliesRequest) -> AnomaliesQuery:
    if len(request.events) > predictor.most_events:
        message = f"this model scores up to {predictor.most_events} events a request; found {len(request.events)}"
        raise InputError(f"{message}. Send the log in parts that overlap by {spec.context} events", "/events")
    written = event_times(request.events, spec)
    clock = RequestClock.of(spec, written)
    times, names = written.on(clock.clock), [event.get("type", ONLY_TYPE) for event in request.events]
    events = event_log(request.events, times, spec, [])  # its notice says "ignored", and here they are flagged
    codes = np.array([spec.type_codes.get(name, -1) for name in names], np.int64)
    order = np.lexsort((np.array([event.get("value") for event in request.events], float), codes, times))
    rate = request.false_alarm_rate or predictor.false_alarm_rate
    return AnomaliesQuery(
        spec=spec,
        id=request.id,
        clock=clock,
        notices=_notices(spec, predictor, names, rate),
        times=times,
        names=names,
        events=events,
        sent_at=order[codes[order] >= 0],
        false_alarm_rate=rate,
    )


def _notices(spec: Spec, predictor: NextEventModel, names: list[str], rate: float) -> list[Notice]:
    notices = []
    if unknown := sorted(set(names) - set(spec.type_codes)):
        message = f"events of unknown type {listed(unknown)} are flagged, but neither scored nor used as history"
        notices.append(Notice("unknown_event_type", f"{message}; the model knows {listed(spec.type_names, 64)}"))
    if rate < (tail := predictor.fitted.distributional).lowest_rate:
        message = f"{tail.count} validation events cannot set a false-alarm rate below {tail.lowest_rate:.2g}"
        notices.append(Notice("rate_too_low", f"{message}; the thresholds are their highest scores"))
    return notices


def answer(predictor: NextEventModel, queries: Sequence[AnomaliesQuery]) -> list[Json]:
    return [_reply(predictor, query) for query in queries]


def _reply(predictor: NextEventModel, query: AnomaliesQuery) -> Json:
    tails = {"categorical": predictor.fitted.categorical, "distributional": predictor.fitted.distributional}
    thresholds = {name: round(tail.threshold(query.false_alarm_rate), DIGITS) + 0.0 for name, tail in tails.items()}
    blank = {"probability": None, "score": None, "anomalous": True, "categorical_score": None}
    blank |= {"distributional_score": None}
    entries: list[Json] = [
        {"time": time, "type": name, **blank, "unscored": "unknown_type"}
        for time, name in zip(query.clock.write(query.times), query.names, strict=True)
    ]
    if len(query.events):
        entries[query.sent_at[0]].update(anomalous=False, unscored="first_event")
    later = np.arange(1, len(query.events))
    scores = predictor.score(query.events, query.clock.clock, later, later)
    columns = significant(scores.probability), rounded(scores.categorical), rounded(scores.distributional)
    for index, probability, categorical, distributional in zip(query.sent_at[1:].tolist(), *columns, strict=True):
        entries[index].update(
            probability=probability,
            score=distributional,
            anomalous=distributional > thresholds["distributional"],
            categorical_score=categorical,
            distributional_score=distributional,
            unscored=None,
        )
    return {"false_alarm_rate": query.false_alarm_rate, "thresholds": thresholds, "events": entries}
