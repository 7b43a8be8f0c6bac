"""What the routes share in turning a request into a model's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.data.clock import DAY, LAST_INSTANT, Clock
from eventcast.data.dataset import ONLY_TYPE, EventLog, tidy
from eventcast.data.spec import Spec
from eventcast.data.times import JsonTime, WrittenTimes, format_times, parse_times, zone_of
from eventcast.engine.requests import Event
from eventcast.errors import InputError, Notice, listed

_DATE_LENGTH = len("2024-03-01")


@dataclass(frozen=True)
class RequestClock:
    """How one request's times are read and its reply's are written."""

    clock: Clock
    with_offsets: bool

    @classmethod
    def of(cls, spec: Spec, *fields: WrittenTimes) -> "RequestClock":
        """A model with no zone takes its local time from the offsets: from a zone that matches them, if they change."""
        marked = [times for times in fields if len(times.offsets)]
        if not marked or spec.timezone is not None:
            return cls(spec.clock, bool(marked))
        return cls(Clock(zone_of(marked)), True)

    def write(self, instants: Ints) -> list[JsonTime]:
        return format_times(instants, self.clock, self.with_offsets)


@dataclass(frozen=True)
class Query:
    """A checked request, ready for a model."""

    spec: Spec
    id: str | None
    clock: RequestClock
    notices: list[Notice]
    drift: dict[str, float] = field(default_factory=dict)  # by variable: spreads beyond the training range


def event_times(events: Sequence[Event], spec: Spec, name: str = "events") -> WrittenTimes:
    return parse_times([event["time"] for event in events], spec.numbered, f"/{name}/{{}}/time")


def event_log(
    events: Sequence[Event],
    times: Ints,
    spec: Spec,
    notices: list[Notice],
    name: str = "events",
    clock: Clock | None = None,
) -> EventLog:
    """The events in the spec's codes. Those of unknown types are left out, with a notice.

    `clock` is that of `times`, where it is not the model's.
    """
    if not events:
        return EventLog.empty(spec.type_names)
    names = [event.get("type", ONLY_TYPE) for event in events]
    if not spec.type_codes.keys() >= set(names):
        names = [kind if kind in spec.type_codes else tidy(kind) for kind in names]
    codes = np.fromiter(map(spec.type_codes.get, names, repeat(-1)), np.int64, len(names))
    known = codes >= 0
    if not known.all():
        if (untyped := next((i for i in np.flatnonzero(~known).tolist() if "type" not in events[i]), None)) is not None:
            raise InputError(f"an event needs a type, one of {listed(spec.type_names)}", f"/{name}/{untyped}/type")
        unknown = listed(sorted({kind for kind in names if kind not in spec.type_codes}))
        message = f"ignored {np.count_nonzero(~known)} events of unknown type {unknown}"
        notices.append(Notice("unknown_event_type", f"{message}; the model knows {listed(spec.type_names, 64)}"))
    # Most logs have neither values nor ends, and each pass over the events costs as much as this one.
    fields = set[str]().union(*events)
    values = np.full(len(events), np.nan)
    if "value" in fields:
        values = np.array([event.get("value") for event in events], float)
    ends = None
    if "end" in fields:
        lasting = [index for index, event in enumerate(events) if event.get("end") is not None]
        ends = _ends(events, lasting, times, clock or spec.clock, name)
        ends = np.where(_lasts(spec, codes, ends > times, notices), ends, times)[known]
    return EventLog.sorted(times[known], codes[known], values[known], spec.type_names, ends)


def _ends(events: Sequence[Event], lasting: list[int], times: Ints, clock: Clock, name: str) -> Ints:
    """The end of every event. Those that are not at the indices `lasting` end when they start."""
    written = [end for event in events if (end := event.get("end")) is not None]
    parsed = parse_times(written, clock.numbered, f"/{name}/{{}}/end", lasting, open_ended=True)
    dates = [place for place, end in enumerate(written) if isinstance(end, str) and len(end.strip()) <= _DATE_LENGTH]
    if dates:
        parsed.microseconds[dates] = np.minimum(parsed.microseconds[dates] + DAY, LAST_INSTANT)
    ends = times.copy()
    ends[lasting] = parsed.on(clock)
    if (backwards := np.flatnonzero(ends < times)).size:
        raise InputError("an event cannot end before it starts", f"/{name}/{backwards[0]}/end")
    return ends


def _lasts(spec: Spec, codes: Ints, has_end: Bools, notices: list[Notice]) -> Bools:
    """Which events are of a type whose ends the model learned."""
    lasts: Bools = np.array([*(kind.lasts for kind in spec.event_types), True])[codes]  # the last is for unknown types
    if ignored := [spec.type_names[code] for code in sorted(set(codes[has_end & ~lasts].tolist()))]:
        message = f"ignored the `end` of {listed(ignored)}, as the model learned only when they start"
        notices.append(Notice("end_ignored", f"{message}; train rnn-ode or vsmhn again on events with ends"))
    return lasts
