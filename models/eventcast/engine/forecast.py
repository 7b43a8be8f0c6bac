"""The /forecast route: distributions written out as replies."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.data.batch import Batch
from eventcast.data.clock import HOUR, SECOND
from eventcast.data.spec import Spec
from eventcast.data.times import JsonTime
from eventcast.distributions.distribution import Distribution, ExpectedEvents, Paths, SeriesDistribution
from eventcast.distributions.paths import EventPaths
from eventcast.engine.forecast_query import ForecastQuery, forecast_query
from eventcast.engine.options import options_of
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.rounding import rounded, significant
from eventcast.forecasters.base import Forecaster, Options

_NO_PATHS = np.empty((0, 0))


def prepare(spec: Spec, forecaster: Forecaster, request: ForecastRequest) -> ForecastQuery:
    options = options_of(spec, forecaster.capabilities, request)
    forecaster.work(spec, options)  # it may refuse, before any array of that size is made
    return checked(forecaster, forecast_query(spec, request, options))


def checked(forecaster: Forecaster, query: ForecastQuery) -> ForecastQuery:
    query.notices.extend(forecaster.check(Batch(query.spec, [query.track]), query.options))
    return query


def answer(forecaster: Forecaster, queries: Sequence[ForecastQuery]) -> list[Json]:
    """Queries that ask the same of the same spec share a batch."""
    groups = defaultdict(list)
    for index, query in enumerate(queries):
        groups[id(query.spec), query.options].append(index)
    replies: dict[int, Json] = {}
    for (_, options), indices in groups.items():
        batch = Batch(queries[indices[0]].spec, [queries[index].track for index in indices])
        horizons: dict[object, _Horizon] = {}
        for run, distribution in forecaster.distributions(batch, options):
            parts = _Parts(distribution, options, len(run))
            for window, index in enumerate(indices[place] for place in run):
                query = queries[index]
                if (horizon := horizons.get(key := (query.track.grid, query.track.offset, query.clock))) is None:
                    horizon = horizons[key] = _Horizon(query)
                replies[index] = parts.reply(window, query, horizon)
    return [replies[index] for index in range(len(queries))]


class _Horizon:
    """The times of a reply. Most ids of a file share them, so they are written once."""

    def __init__(self, query: ForecastQuery) -> None:
        self._spec = spec = query.spec
        self._query = query
        self._grid = grid = query.track.grid.moved(spec.context - 1)
        instants = grid.times(np.arange(query.options.horizon + 1))
        self._origin = grid.anchor
        self._end = instants.item(-1)
        self.written_origin: Any
        self.written_origin, *self.steps = query.clock.write(instants)
        if query.track.offset:
            self._origin += round(query.track.offset * int(instants[1] - instants[0]))
            # On its own, so that its fraction of a second is not added to every step.
            self.written_origin = query.clock.write(np.array([self._origin]))[0]

    @cached_property
    def cells(self) -> tuple[list[JsonTime], Floats]:
        """Of the intensity's cells after the origin: their ends, and their widths in the unit of its rates."""
        query, resolution = self._query, self._query.request.resolution
        edges = self._grid.instants(np.arange(query.options.horizon * resolution + 1) / resolution)
        if query.track.offset:
            edges = np.append(self._origin, edges[edges > self._origin])
        unit = self._spec.spacing.length if self._spec.numbered else HOUR
        return query.clock.write(edges[1:]), np.maximum(edges[1:] - edges[:-1], 1) / unit

    def write(self, moments: Floats, *borders: Floats) -> list[list[JsonTime]]:
        """Positions, to the second if steps are long, and within the horizon. Only a border may be the origin."""
        anchor = self._grid.anchor
        tick = SECOND if self._grid.step.length >= 60 * SECOND else 1
        instants = self._grid.instants(np.array([moments, *borders]))
        instants = anchor + (instants + (tick // 2 - anchor)) // tick * tick
        after_origin = anchor + ((self._origin - anchor) // tick + 1) * tick
        earliest = np.array([after_origin, *[self._origin] * len(borders)])[:, None]
        instants = np.minimum(np.maximum(instants, earliest), self._end)
        if np.count_nonzero(instants % SECOND):  # only the lists that have a fraction of a second show it
            return list(map(self._query.clock.write, instants))
        written = self._query.clock.write(instants.ravel())
        return [written[row * len(moments) : (row + 1) * len(moments)] for row in range(len(instants))]


class _Parts:
    """What the options ask of a distribution, computed once for all its windows."""

    def __init__(self, distribution: Distribution, options: Options, windows: int) -> None:
        self._distribution, self._options = distribution, options
        self._levels = [repr(level) for level in options.quantiles]
        if (series := distribution.series) is not None:
            bands = np.concatenate([series.mean()[None], series.quantiles(options.quantiles)])
            self._bands = bands.reshape(len(bands), windows, -1, options.horizon)
        if (events := distribution.events) is not None:
            self._cells = events.intensity(options.resolution, options.quantiles)
            self._counts = events.count_quantiles(np.array(options.quantiles)).T.astype(np.int64).tolist()
            self._chances = events.at_least_one()
            events_by = options.events_by or distribution.events_by
            self._events = events.events(events_by, options.min_probability, options.seed)
        self._is_alone = windows == 1

    def reply(self, window: int, query: ForecastQuery, horizon: _Horizon) -> Json:
        distribution, options = self._distribution, self._options
        paths = distribution.sample(window) if options.paths or options.path_statistics else Paths()
        reply = {"origin": horizon.written_origin, "series": None, "intensity": None, "counts": None, "events": None}
        if distribution.series is not None:
            values = self._series(distribution.series, window, query, paths.series)
            reply["series"] = {"times": horizon.steps.copy(), "values": values}
        if distribution.events is not None:
            reply |= self._event_parts(window, query.spec, horizon)
        if options.shown_paths and paths.events is not None:
            reply["event_paths"] = _event_paths(query.spec, horizon, paths.events, options.shown_paths)
        return reply

    def _named(self, mean: Any, quantiles: list[Any]) -> Json:
        return {"mean": mean, "quantiles": dict(zip(self._levels, quantiles, strict=True))}

    def _series(self, series: SeriesDistribution, window: int, query: ForecastQuery, drawn: Floats | None) -> Json:
        variables, request, values = query.spec.variables, query.request, {}
        # From the history and not the bands, so that a level's digits do not depend on the other levels asked for.
        ranges = (np.fmax.reduce(query.track.values) - np.fmin.reduce(query.track.values)).tolist()
        for index, variable in enumerate(variables):
            bands, paths, least = self._bands[:, window, index], _NO_PATHS if drawn is None else drawn[index], None
            if (meter := query.meters.get(index)) is not None:
                paths, least = meter.readings(paths[: self._options.paths]), meter.last_reading
                bands = np.vstack([paths.mean(0), np.quantile(paths, request.quantiles, axis=0)])
            scale = min(ranges[index], variable.spread) if ranges[index] > 0 else variable.spread
            mean, *quantiles = rounded(bands, scale, least)
            part = values[variable.name] = self._named(mean, quantiles)
            if request.paths:
                part["paths"] = rounded(paths[: request.paths], scale, least)
            if (thresholds := request.thresholds.get(variable.name)) is not None:
                levels = np.array(thresholds)
                if meter is None:
                    by_step = series.exceedance(window * len(variables) + index, levels)
                else:
                    by_step = (paths > levels[:, None, None]).mean(1)
                rows = zip(thresholds, rounded(by_step), rounded(_at_any_step(paths, levels, by_step)), strict=True)
                part["thresholds"] = [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]
        return values

    def _event_parts(self, window: int, spec: Spec, horizon: _Horizon) -> Json:
        times, widths = horizon.cells
        types = len(spec.forecast_types)
        own, after_origin = slice(window * types, (window + 1) * types), slice(-len(widths), None)
        expected = self._cells.mean[own, after_origin]
        means = significant(expected / widths)
        quantiles = significant(self._cells.quantiles[:, own, after_origin].swapaxes(0, 1) / widths, digits=4)
        totals, chances = significant(np.array([expected.sum(1), self._chances[own]]))
        intensity, counts = {}, {}
        for code, name in enumerate(spec.forecast_types):
            intensity[name] = self._named(means[code], quantiles[code])
            count = {"mean": totals[code], "at_least_one": chances[code]}
            counts[name] = count | self._named(totals[code], self._counts[own.start + code])
        events = self._events
        if not self._is_alone:
            rows = slice(*events.codes.searchsorted((own.start, own.stop)))
            events = ExpectedEvents._make(None if column is None else column[rows] for column in events)
            events = events._replace(codes=events.codes - own.start)
        return {
            "intensity": {"times": times.copy(), "unit": "1/step" if spec.numbered else "1/h", "types": intensity},
            "counts": counts,
            "events": _events(spec, horizon, events),
        }


def _at_any_step(paths: Floats, thresholds: Floats, by_step: Floats) -> Floats:
    """Counted among the [S, H] paths, and kept within what the exact chances by step allow."""
    counted: Floats = (paths.max(1) > thresholds[:, None]).mean(1)
    return counted.clip(by_step.max(1), np.minimum(by_step.sum(1), 1))


def _events(spec: Spec, horizon: _Horizon, events: ExpectedEvents) -> list[Json]:
    if not len(events.codes):
        return []
    order = np.lexsort((events.codes, events.positions))
    unknown: list[Any] = [None] * len(order)
    borders = [border[order] for border in (events.earliest, events.latest) if border is not None]
    times, *written_borders = horizon.write(events.positions[order], *borders)
    chances = unknown if events.probability is None else significant(events.probability[order])
    rows = zip(times, events.codes[order].tolist(), chances, *(written_borders or (unknown, unknown)), strict=True)
    return [
        {"time": time, "type": spec.type_names[code], "probability": chance, "earliest": earliest, "latest": latest}
        for time, code, chance, earliest, latest in rows
    ]


def _event_paths(spec: Spec, horizon: _Horizon, paths: EventPaths, count: int) -> list[list[Json]]:
    shown = np.flatnonzero(paths.owners < count)
    order = shown[np.lexsort((paths.codes[shown], paths.positions[shown], paths.owners[shown]))]
    pairs = zip(horizon.write(paths.positions[order])[0], paths.codes[order].tolist(), strict=True)
    events = ({"time": time, "type": spec.type_names[code]} for time, code in pairs)
    return [list(islice(events, size)) for size in np.bincount(paths.owners[shown], minlength=count).tolist()]
