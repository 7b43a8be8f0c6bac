"""What a call in Python sent, kept with its reply so that the two can be drawn together. Needs no matplotlib."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from eventcast import limits
from eventcast.arrays import Json
from eventcast.data.clock import DAY, MINUTE, Clock
from eventcast.data.dataset import ONLY_TYPE, History, Series, tidy
from eventcast.data.grid import Grid
from eventcast.data.local import instants_in_sequence
from eventcast.data.spacing import infer_step
from eventcast.data.spec import POOLED, EventType, Spec, Variable
from eventcast.data.step import Step
from eventcast.data.times import JsonTime, parse_times
from eventcast.data.zones import format_offset
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.requests import ForecastRequest, Table
from eventcast.engine.tables import table_grid, table_rows, table_times

_OFFSET_UNIT = 15 * MINUTE  # every zone is a whole number of these from UTC


@dataclass(frozen=True)
class SentHistory:
    """One id of a call's tables. `spec` is None for a model that is remote, or has none."""

    spec: Spec | None
    card: Json
    clock: Clock
    history: History

    def unpack(self, reply: Json) -> tuple[Spec, Clock, History]:
        spec = self.spec or implied_spec(
            reply, self.card["step"], self.history.events.names, self.card["planned_types"]
        )
        return spec, self.clock, self.history


@dataclass(frozen=True)
class SentBody:
    """A request that was answered, and so is valid."""

    spec: Spec | None
    body: Json

    def unpack(self, reply: Json) -> tuple[Spec, Clock, History]:
        request = ForecastRequest.model_validate(self.body)
        events = [*request.events, *request.planned_events]
        if self.spec is None:
            names = [tidy(event.get("type", ONLY_TYPE)) for event in events]
            planned = [*names[len(request.events) :], *map(tidy, request.planned_types)]
            spec = implied_spec(reply, request.step or _step_of(request, reply), names, planned)
        else:
            spec = self.spec.changed(covariates=(), past_covariates=(), static=())
        times = parse_times(_times_of(request, reply), spec.numbered, "")
        clock = RequestClock.of(spec, times).clock
        if self.spec is None and clock == Clock() and not spec.numbered:
            clock = _clock_of_unix_times(request, reply, spec)
        series = None
        if request.series is not None and spec.variables:
            series = _series(request.series, spec, clock, int(times.on(clock)[0]))
        elif spec.variables:  # a new id
            grid = Grid.through(clock, spec.spacing, int(times.on(clock)[-1]))
            series = Series(grid, spec.variable_names, np.full((1, len(spec.variables)), np.nan))
        log = event_log(events, event_times(events, spec).on(clock), spec, [], clock=clock)
        return spec, clock, History(request.id, series, log)


Sent = SentHistory | SentBody


def implied_spec(reply: Json, step: str, logged: Iterable[str], planned: Sequence[str]) -> Spec:
    """As much of a spec as a drawing needs. `logged` are the types of the events that were sent."""
    forecast = list(reply["counts"] or ())
    others = tuple(sorted(set(logged) - {*forecast, *planned}))
    types = [EventType(name=name, count=0, pooled=others if name == POOLED else (), lasts=True) for name in forecast]
    if POOLED not in forecast:
        types += [EventType(name=name, count=0, lasts=True) for name in others]
    types += [EventType(name=name, count=0, planned=True, lasts=True) for name in sorted(set(planned))]
    variables = reply["series"]["values"] if reply["series"] else ()
    return Spec(
        numbered=not isinstance(reply["origin"], str),
        step=step,
        context=limits.CONTEXT,
        horizon=limits.HORIZON,
        variables=tuple(Variable(name=name, mean=0, spread=1, lowest=0, highest=0) for name in variables),
        event_types=tuple(types),
        reading={},
    )


def _times_of(request: ForecastRequest, reply: Json) -> list[JsonTime]:
    """The origin, and the end of each step ahead."""
    if reply["series"]:
        return [reply["origin"], *reply["series"]["times"]]
    return [reply["origin"], *reversed(reply["intensity"]["times"][:: -request.resolution])]


def _step_of(request: ForecastRequest, reply: Json) -> str:
    numbered = not isinstance(reply["origin"], str)
    origin, *ends = _times_of(request, reply)
    # The origin may lie between steps, so it counts only where nothing else can.
    times = parse_times(ends if len(ends) > 1 else [origin, *ends], numbered, "")
    clock = RequestClock.of(Spec(step="1", context=1, horizon=1, numbered=numbered), times).clock
    instants = times.on(clock)
    return str(infer_step(instants, np.zeros_like(instants), clock) or Step(1))


def _clock_of_unix_times(request: ForecastRequest, reply: Json, spec: Spec) -> Clock:
    """A remote model answers Unix times in its own zone, with no offset. The two ways of writing the origin tell it."""
    if request.origin is not None:
        written = parse_times([request.origin], False, "")
        origin = int(written.microseconds[0])
    else:
        assert request.series is not None
        written = table_times(request.series, spec, "series")
        grid, row = table_grid(request.series, written.microseconds, Clock(), spec.spacing)
        origin = grid.time(row)
    local = int(parse_times([reply["origin"]], False, "").microseconds[0])
    offset = round((local - origin) / _OFFSET_UNIT) * _OFFSET_UNIT
    return Clock(format_offset(offset)) if written.absolute.all() and 0 < abs(offset) < DAY else Clock()


def _series(table: Table, spec: Spec, clock: Clock, origin: int) -> Series:
    """From a context before the origin to a horizon after it."""
    instants = instants_in_sequence(table_times(table, spec, "series"), clock, [])
    grid, _ = table_grid(table, instants, clock, spec.spacing)
    grid = grid.moved(int(grid.positions(np.array([origin]))[0]) - spec.context)
    rows, given = table_rows(table, instants, grid, spec.variable_names, "series", [])
    values = np.full((spec.context + spec.horizon + 1, len(spec.variables)), np.nan)
    kept = (rows >= 0) & (rows < len(values))
    values[rows[kept]] = given[kept]
    return Series(grid, spec.variable_names, values)
