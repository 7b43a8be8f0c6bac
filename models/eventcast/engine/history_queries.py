"""Queries for many histories, straight from their arrays. Each is what its request body would have become."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Json
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.spec import Spec
from eventcast.engine.bodies import Cut, attributes, cut_of, event_list, event_spans, sent_events, uses_ends
from eventcast.engine.forecast_query import ForecastQuery, queries_of, window_at, window_at_row
from eventcast.engine.query import RequestClock, event_log
from eventcast.engine.requests import Event, ForecastRequest
from eventcast.engine.stack import Entry, Stack
from eventcast.engine.tables import category_codes, static_values
from eventcast.errors import InputError, Notice


class _Source(NamedTuple):
    history: History
    cut: Cut
    entry: Entry


def history_queries(
    spec: Spec, card: Json, histories: Sequence[History], origin: int | None, request: ForecastRequest
) -> list[ForecastQuery | InputError | None]:
    """The histories were read for this model, on its clock. `request` has the settings, and no data.

    None stands for a history that is beyond a request's limits: the check of its body will say how.
    """
    clock = RequestClock(spec.clock, spec.timezone is not None)
    results: list[ForecastQuery | InputError | None] = [None] * len(histories)
    sources = {}
    for index, history in enumerate(histories):
        try:
            if len(history.id or "") <= limits.NAME_LENGTH and len(history.events) <= limits.EVENTS:
                sources[index] = _source(spec, card, history, origin, clock)
        except InputError as error:
            results[index] = error
    if not sources:
        return results

    stack = Stack.blank(spec, [source.entry for source in sources.values()])
    if spec.variables:
        for place, source in enumerate(sources.values()):
            _add_tables(stack, place, source)
    _add_events(spec, card, list(sources.values()))
    # The reader has seen to the size of each number, but not to that of their sums.
    largest = np.fmax.reduce(np.abs(np.dstack([stack.measured, stack.covariates])), (1, 2), initial=0)
    for index, query, size in zip(sources, queries_of(stack, request, clock), largest.tolist(), strict=True):
        results[index] = query if size <= limits.MAGNITUDE else None
    return results


def _source(spec: Spec, card: Json, history: History, origin: int | None, clock: RequestClock) -> _Source:
    cut = cut_of(card, clock.clock, history, origin)
    notices: list[Notice] = []
    if spec.variables and origin is not None:
        window = window_at(spec, cut.grid, origin, clock, notices)
    else:
        window = window_at_row(spec, cut.grid, cut.row)
    return _Source(history, cut, Entry(history.id, *window, notices))


def _add_tables(stack: Stack, place: int, source: _Source) -> None:
    spec, series, entry = stack.spec, source.history.series, source.entry
    assert series is not None
    stop = source.cut.row + 1
    start = max(stop - spec.context, 0)
    first = spec.context - (stop - start)  # the series' row `start`, in the window
    values = _columns(spec, series, spec.variable_names + spec.past_covariate_names, slice(start, stop), entry.notices)
    stack.measure(place, slice(first, first + len(values)), values, first)
    if spec.covariates:
        values = _columns(spec, series, spec.covariate_names, slice(start, stop + spec.horizon), entry.notices)
        stack.covariates[place, first : first + len(values)] = values
    if spec.static:
        entry.static = static_values(attributes(series, spec.static_names), spec, entry.notices)


def _columns(spec: Spec, series: Series, names: tuple[str, ...], rows: slice, notices: list[Notice]) -> Floats:
    """With text in the spec's codes."""
    values = series.columns(names, rows)
    if spec.text_columns:
        values = values.copy()
        for index, name in enumerate(names):
            if name in spec.text_columns:
                values[:, index] = category_codes(series.cells(name, rows), spec.text_columns[name], notices)
    return values


def _add_events(spec: Spec, card: Json, sources: list[_Source]) -> None:
    logs = [source.history.events for source in sources]
    sizes = [len(log) for log in logs]
    if not any(sizes):
        none = EventLog.empty(spec.type_names)
        for source in sources:
            source.entry.events = none
        return
    events = EventLog.joined(logs)
    owners = np.repeat(np.arange(len(logs)), sizes)
    start, origin, end = np.array([event_spans(card, source.cut) for source in sources])[owners].T
    past, planned, ends = sent_events(card, events, start, origin, end)
    events = replace(events, ends=ends)

    codes = np.array([spec.type_codes.get(name, -1) for name in events.names])[events.codes]
    lasts = np.array([*(kind.lasts for kind in spec.event_types), False])[codes]
    is_ignored = (codes < 0) | ((ends > events.times) & ~lasts)  # the event, or its end
    for owner in np.unique(owners[(past | planned) & is_ignored]).tolist():
        own = slice(*owners.searchsorted((owner, owner + 1)))
        for sent in (events[own][past[own]], events[own][planned[own]]):
            written = cast(list[Event], event_list(sent, spec.clock, uses_ends(card)))
            event_log(written, sent.times, spec, sources[owner].entry.event_notices)  # for its notices alone

    ends = np.where(lasts, ends, events.times)
    kept = np.flatnonzero((past | planned) & (codes >= 0) & (ends > start))
    kept = kept[np.lexsort([column[kept] for column in (ends, events.values, codes, events.times, owners)])]
    shown = EventLog(events.times, codes, events.values, spec.type_names, ends)[kept]
    edges = owners[kept].searchsorted(np.arange(len(sources) + 1)).tolist()
    for source, first, stop in zip(sources, edges, edges[1:], strict=False):
        source.entry.events = shown[first:stop]
