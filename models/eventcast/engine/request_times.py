"""All the times in a request about a series, and the one clock that they are read on."""

from dataclasses import dataclass
from typing import Self

from eventcast.arrays import Ints
from eventcast.data.dataset import EventLog
from eventcast.data.local import instants_in_sequence
from eventcast.data.spec import Spec
from eventcast.data.times import JsonTime, parse_times
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.requests import AnomaliesRequest, ForecastRequest
from eventcast.engine.tables import table_times
from eventcast.errors import Notice


@dataclass(frozen=True)
class RequestTimes:
    """Instants. A table that is timed by its `start` has one."""

    clock: RequestClock
    series: Ints
    covariates: Ints
    events: Ints
    planned_events: Ints
    moment: int | None

    @classmethod
    def of(
        cls,
        spec: Spec,
        request: ForecastRequest | AnomaliesRequest,
        moment: JsonTime | None,
        pointer: str,
        notices: list[Notice],
    ) -> Self:
        """`moment` is the route's own time, such as the origin, and `pointer` its field."""
        series = table_times(request.series, spec, "series")
        covariates = table_times(request.covariates, spec, "covariates")
        past = event_times(request.events, spec)
        planned = event_times(request.planned_events, spec, "planned_events")
        moments = parse_times([] if moment is None else [moment], spec.numbered, pointer)
        clock = RequestClock.of(spec, series, covariates, past, planned, moments)
        return cls(
            clock,
            instants_in_sequence(series, clock.clock, notices),
            instants_in_sequence(covariates, clock.clock, notices),
            past.on(clock.clock),
            planned.on(clock.clock),
            None if moment is None else moments.on(clock.clock).item(),
        )

    def logs(
        self, spec: Spec, request: ForecastRequest | AnomaliesRequest, notices: list[Notice]
    ) -> tuple[EventLog, EventLog]:
        """The past events and the planned ones."""
        clock = self.clock.clock
        return (
            event_log(request.events, self.events, spec, notices, "events", clock),
            event_log(request.planned_events, self.planned_events, spec, notices, "planned_events", clock),
        )
