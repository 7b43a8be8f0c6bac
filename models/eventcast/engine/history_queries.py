"""Queries for many histories, straight from their arrays. Each is what its request body would have become."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Json
from eventcast.data.batch import Origin
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.engine.bodies import attributes, event_fields, has_values, origin_in
from eventcast.engine.forecast_query import ForecastQuery, origin_at, origin_on, queries_of
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.stack import Entry, Stack
from eventcast.engine.tables import category_codes, static_values
from eventcast.errors import InputError, Notice
from eventcast.forecasters.base import Options

_NO_COLUMNS, _NO_STATIC = np.empty((0, 0)), np.empty(0)


def history_queries(
    spec: Spec, card: Json, histories: Sequence[History], origin: int | None, request: ForecastRequest, options: Options
) -> list[ForecastQuery | InputError | None]:
    """The histories were read for this model, on its clock. `request` has the settings, and no data.

    None stands for a history that only its body can answer for: one beyond a request's limits, or a new id's.
    """
    clock = RequestClock(spec.clock, spec.timezone is not None)
    results: list[ForecastQuery | InputError | None] = [None] * len(histories)
    entries = {}
    logs, with_ignored = _coded_logs(spec, [history.events for history in histories])
    for index, (history, log) in enumerate(zip(histories, logs, strict=True)):
        try:
            if spec.static and history.series and not has_values(card, history.series, origin):
                continue
            if len(history.id or "") <= limits.NAME_LENGTH and len(history.events) <= limits.LOCAL_EVENTS:
                entries[index] = entry = _entry(spec, card, history, log, origin, clock)
                if index in with_ignored:
                    for sent in event_fields(card, history.events, entry.track.grid, entry.origin).values():
                        event_log(sent, event_times(sent, spec).on(spec.clock), spec, entry.event_notices)
        except InputError as error:
            results[index] = error
    if not entries:
        return results
    stack = Stack(spec, list(entries.values()))
    # The reader has seen to the size of each number, but not to that of their sums.
    largest = np.fmax.reduce(np.abs(np.dstack([stack.measured, stack.covariates])), (1, 2), initial=0)
    for index, query, size in zip(entries, queries_of(stack, request, options, clock), largest.tolist(), strict=True):
        results[index] = query if size <= limits.MAGNITUDE else None
    return results


def _entry(spec: Spec, card: Json, history: History, log: EventLog, given: int | None, clock: RequestClock) -> Entry:
    grid, origin = origin_in(card, clock.clock, history, given)
    notices: list[Notice] = []
    if spec.variables and given is not None:
        origin = origin_at(spec, grid, given, clock, notices)
    else:
        origin = origin_on(spec, grid, origin.row)
    if not spec.variables or (series := history.series) is None:
        return Entry(Track(history.id, grid, _NO_COLUMNS, _NO_COLUMNS, log), origin, range(0), notices)
    # Only the window's rows are coded, as only those would be sent.
    start, stop = max(origin.row + 1 - spec.context, 0), origin.row + 1
    values = series.columns(spec.variable_names, slice(start, stop))
    past_covariates = _columns(spec, series, spec.past_covariate_names, slice(start, stop), notices)
    covariates = _columns(spec, series, spec.covariate_names, slice(start, stop + spec.horizon), notices)
    static = static_values(attributes(series, spec.static_names), spec, notices) if spec.static else _NO_STATIC
    track = Track(history.id, grid.moved(start), values, covariates, log, past_covariates, static)
    return Entry(track, Origin(origin.row - start, origin.instant), range(len(values)), notices)


def _columns(spec: Spec, series: Series, names: tuple[str, ...], rows: slice, notices: list[Notice]) -> Floats:
    """With text in the spec's codes."""
    values = series.columns(names, rows) if names else _NO_COLUMNS
    if spec.text_columns:
        values = values.copy()
        for index, name in enumerate(names):
            if name in spec.text_columns:
                values[:, index] = category_codes(series.cells(name, rows), spec.text_columns[name], notices)
    return values


def _coded_logs(spec: Spec, logs: list[EventLog]) -> tuple[list[EventLog], set[int]]:
    """In the spec's codes. Also which of them have an event, or an end, that the model does not know."""
    if not any(sizes := [len(log) for log in logs]):
        return [EventLog.empty(spec.type_names)] * len(logs), set()
    events, owners = EventLog.joined(logs), np.arange(len(logs)).repeat(sizes)
    codes = np.array([spec.type_codes.get(name, -1) for name in events.names])[events.codes]
    lasts = np.array([*(kind.lasts for kind in spec.event_types), False])[codes]
    is_ignored = (codes < 0) | ((events.ends > events.times) & ~lasts)
    coded = replace(events, codes=codes, names=spec.type_names, ends=np.where(lasts, events.ends, events.times))
    kept = np.flatnonzero(codes >= 0)
    # Ties go by type, and the spec has the types in another order. Pooled types tie again.
    moments = np.cumsum((np.diff(events.times, prepend=0) != 0) | (np.diff(owners, prepend=0) != 0))
    ties = [coded.ends[kept], coded.values[kept]] if len(spec.type_codes) > len(spec.event_types) else []
    kept = kept[np.lexsort([*ties, (moments * len(spec.event_types) + codes)[kept]])]
    return coded[kept].by_owner(owners[kept], len(logs)), set(owners[is_ignored].tolist())
