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
from eventcast.distributions.distribution import Distribution, EventDistribution, ExpectedEvents, SeriesDistribution
from eventcast.distributions.paths import EventPaths
from eventcast.engine.forecast_query import ForecastQuery, forecast_query
from eventcast.engine.options import options_of
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.rounding import rounded, significant
from eventcast.forecasters.base import Forecaster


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
            own = [queries[indices[place]] for place in run]
            keys = [(query.track.grid, query.track.offset, query.clock) for query in own]
            horizons |= {
                key: _Horizon(query) for key, query in dict(zip(keys, own, strict=True)).items() if key not in horizons
            }
            written = _Writer(distribution, own, [horizons[key] for key in keys]).replies()
            replies.update(zip((indices[place] for place in run), written, strict=True))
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


class _Writer:
    """The replies of a distribution's windows. Each part is computed and rounded for all of them at once."""

    def __init__(self, distribution: Distribution, queries: list[ForecastQuery], horizons: list[_Horizon]) -> None:
        self._distribution, self._queries, self._horizons = distribution, queries, horizons
        self._spec, self._options = queries[0].spec, queries[0].options
        self._levels = [repr(level) for level in self._options.quantiles]

    def replies(self) -> list[Json]:
        distribution, options = self._distribution, self._options
        blank: Json = dict.fromkeys(("series", "intensity", "counts", "events"))
        replies = [{"origin": horizon.written_origin} | blank for horizon in self._horizons]
        if distribution.series is not None:
            self._add_series(replies, distribution.series)
        if distribution.events is not None:
            self._add_events(replies, distribution.events)
        for window, reply in enumerate(replies if options.paths or options.path_statistics else ()):
            paths = distribution.sample(window)
            if distribution.series is not None and paths.series is not None:
                self._add_from_paths(reply["series"]["values"], window, distribution.series, paths.series)
            if options.shown_paths and paths.events is not None:
                horizon = self._horizons[window]
                reply["event_paths"] = _event_paths(self._spec, horizon, paths.events, options.shown_paths)
        return replies

    def _named(self, bands: list[Any]) -> Json:
        """From the mean, and then the quantiles."""
        return {"mean": bands[0], "quantiles": dict(zip(self._levels, bands[1:], strict=True))}

    @cached_property
    def _scales(self) -> Floats:
        """[B, V] From the history and not the bands, so that a level's digits do not depend on the other levels."""
        values = np.array([query.track.values for query in self._queries])
        ranges = np.fmax.reduce(values, 1) - np.fmin.reduce(values, 1)
        return np.minimum(np.where(ranges > 0, ranges, np.inf), [variable.spread for variable in self._spec.variables])

    def _add_series(self, replies: list[Json], series: SeriesDistribution) -> None:
        bands = np.concatenate([series.mean()[None], series.quantiles(self._options.quantiles)]).swapaxes(0, 1)
        rows = iter(rounded(bands, self._scales.reshape(-1, 1, 1)))
        for reply, horizon in zip(replies, self._horizons, strict=True):
            values = {name: self._named(next(rows)) for name in self._spec.variable_names}
            reply["series"] = {"times": horizon.steps.copy(), "values": values}

    def _add_from_paths(self, values: Json, window: int, series: SeriesDistribution, drawn: Floats) -> None:
        request, meters = self._queries[window].request, self._queries[window].meters
        for index, (part, paths) in enumerate(zip(values.values(), drawn, strict=True)):
            scale, least = self._scales[window, index], None
            if (meter := meters.get(index)) is not None:
                paths, least = meter.readings(paths[: self._options.paths]), meter.last_reading
                bands = np.vstack([paths.mean(0), np.quantile(paths, request.quantiles, axis=0)])
                part |= self._named(rounded(bands, scale, least))
            if request.paths:
                part["paths"] = rounded(paths[: request.paths], scale, least)
            if (thresholds := request.thresholds.get(self._spec.variable_names[index])) is not None:
                levels = np.array(thresholds)
                if meter is None:
                    by_step = series.exceedance(window * len(values) + index, levels)
                else:
                    by_step = (paths > levels[:, None, None]).mean(1)
                rows = zip(thresholds, rounded(by_step), rounded(_at_any_step(paths, levels, by_step)), strict=True)
                part["thresholds"] = [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]

    def _add_events(self, replies: list[Json], events: EventDistribution) -> None:
        spec, options, types = self._spec, self._options, len(self._spec.forecast_types)
        widths = np.array([horizon.cells[1] for horizon in self._horizons]).repeat(types, 0)
        expected, bands = (x[..., -widths.shape[1] :] for x in events.intensity(options.resolution, options.quantiles))
        rates = zip(significant(expected / widths), significant((bands / widths).swapaxes(0, 1), 4), strict=True)
        totals, chances = significant(np.array([expected.sum(1), events.at_least_one()]))
        count_quantiles = events.count_quantiles(np.array(options.quantiles)).T.astype(np.int64).tolist()
        counts = zip(totals, chances, count_quantiles, strict=True)
        found = events.events(options.events_by or self._distribution.events_by, options.min_probability, options.seed)
        for reply, horizon, own in zip(replies, self._horizons, found.by_window(len(replies), types), strict=True):
            curves = {
                name: self._named([mean, *rest]) for name, (mean, rest) in zip(spec.forecast_types, rates, strict=False)
            }
            unit = "1/step" if spec.numbered else "1/h"
            reply["intensity"] = {"times": horizon.cells[0].copy(), "unit": unit, "types": curves}
            reply["counts"] = {
                name: {"mean": mean, "at_least_one": chance} | self._named([mean, *rest])
                for name, (mean, chance, rest) in zip(spec.forecast_types, counts, strict=False)
            }
            reply["events"] = _events(spec, horizon, own)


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
