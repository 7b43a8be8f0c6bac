"""The /forecast route: predictions written out as replies."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import HOUR, SECOND
from eventcast.data.spec import Spec
from eventcast.data.times import JsonTime
from eventcast.engine.forecast_query import ForecastQuery, forecast_query
from eventcast.engine.prediction import (
    EventPrediction,
    Exceedance,
    ExpectedEvents,
    Forecaster,
    SeriesPrediction,
)
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.rounding import rounded, significant


def prepare(spec: Spec, predictor: Forecaster, request: ForecastRequest) -> ForecastQuery:
    query = forecast_query(spec, request)
    predictor.check(query)
    return query


def answer(spec: Spec, predictor: Forecaster, queries: Sequence[ForecastQuery]) -> list[Json]:
    horizons: dict[object, _Horizon] = {}
    replies = []
    for query, prediction in zip(queries, predictor.forecast(queries), strict=True):
        key = (query.track.grid, query.clock, query.horizon, query.offset, query.request.resolution)
        if (horizon := horizons.get(key)) is None:
            horizon = horizons[key] = _Horizon(spec, query)
        levels = _level_names(*query.request.quantiles)
        reply = {"origin": horizon.written_origin, "series": None, "intensity": None, "counts": None, "events": None}
        if prediction.series is not None:
            reply["series"] = {"times": horizon.steps.copy(), "values": _series(spec, query, levels, prediction.series)}
        if prediction.events is not None:
            reply |= _event_parts(spec, query, horizon, levels, prediction.events)
        replies.append(reply)
    return replies


class _Horizon:
    """The times of a reply. Most ids of a file share them, so they are written once."""

    def __init__(self, spec: Spec, query: ForecastQuery) -> None:
        self._spec = spec
        self._query = query
        self._grid = grid = query.track.grid.moved(spec.context - 1)
        instants = grid.times(np.arange(query.horizon + 1))
        self._origin = grid.anchor
        self._end = instants.item(-1)
        self.written_origin: Any
        self.written_origin, *self.steps = query.clock.write(instants)
        if query.offset:
            self._origin += round(query.offset * int(instants[1] - instants[0]))
            # On its own, so that its fraction of a second is not added to every step.
            self.written_origin = query.clock.write(np.array([self._origin]))[0]

    @cached_property
    def cells(self) -> tuple[list[JsonTime], Floats]:
        """Of the intensity's cells after the origin: their ends, and their widths in the unit of its rates."""
        query, resolution = self._query, self._query.request.resolution
        edges = self._grid.instants(np.arange(query.horizon * resolution + 1) / resolution)
        if query.offset:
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


@lru_cache(maxsize=16)
def _level_names(*levels: float) -> tuple[str, ...]:
    return tuple(map(repr, levels))


def _bands(levels: tuple[str, ...], mean: Any, quantiles: list[Any]) -> Json:
    return {"mean": mean, "quantiles": dict(zip(levels, quantiles, strict=True))}


def _series(spec: Spec, query: ForecastQuery, levels: tuple[str, ...], series: SeriesPrediction) -> Json:
    asked, values = query.asked, {}
    # From the history and not the bands, so that a level's digits do not depend on the other levels asked for.
    ranges = (np.fmax.reduce(query.track.values) - np.fmin.reduce(query.track.values)).tolist()
    bands = np.concatenate([series.bands.mean[None], series.bands.quantiles])
    for index, variable in enumerate(spec.variables):
        own, paths, chances, least = bands[:, index], series.paths[index], series.exceedances.get(variable.name), None
        thresholds = asked.thresholds.get(variable.name)
        if (meter := query.meters.get(index)) is not None:
            paths, least = meter.readings(paths), meter.last_reading
            own = np.vstack([paths.mean(0), np.quantile(paths, asked.quantiles, axis=0)])
            chances = None if thresholds is None else _exceedance(paths, thresholds)
        scale = min(ranges[index], variable.spread) if ranges[index] > 0 else variable.spread
        mean, *quantiles = rounded(own, scale, least)
        part = values[variable.name] = _bands(levels, mean, quantiles)
        if asked.paths:
            part["paths"] = rounded(paths[: asked.paths], scale, least)
        if chances is not None and thresholds is not None:
            rows = zip(thresholds, rounded(chances.by_step), rounded(chances.any_step), strict=True)
            part["thresholds"] = [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]
    return values


def _exceedance(readings: Floats, thresholds: list[float]) -> Exceedance:
    """A meter never falls, so it has passed a level at some step if it has at the last."""
    by_step = (readings > np.array(thresholds)[:, None, None]).mean(1)
    return Exceedance(by_step, by_step[:, -1])


def _event_parts(
    spec: Spec, query: ForecastQuery, horizon: _Horizon, levels: tuple[str, ...], prediction: EventPrediction
) -> Json:
    times, widths = horizon.cells
    after_origin = slice(-len(widths), None)
    expected = prediction.cells.mean[:, after_origin]
    means = significant(expected / widths)
    quantiles = significant(prediction.cells.quantiles[..., after_origin].swapaxes(0, 1) / widths, digits=4)
    totals, chances = significant(np.array([expected.sum(1), prediction.at_least_one]))
    count_quantiles = prediction.count_quantiles.T.astype(np.int64).tolist()
    intensity, counts = {}, {}
    for code, name in enumerate(spec.forecast_types):
        intensity[name] = _bands(levels, means[code], quantiles[code])
        count = {"mean": totals[code], "at_least_one": chances[code]}
        counts[name] = count | _bands(levels, totals[code], count_quantiles[code])
    parts = {
        "intensity": {"times": times.copy(), "unit": "1/step" if spec.numbered else "1/h", "types": intensity},
        "counts": counts,
        "events": _events(spec, horizon, prediction.events),
    }
    if query.asked.paths and prediction.paths is not None:
        parts["event_paths"] = _event_paths(spec, horizon, prediction.paths[: query.asked.paths])
    return parts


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


def _event_paths(spec: Spec, horizon: _Horizon, paths: Sequence[tuple[Floats, Ints]]) -> list[list[Json]]:
    sizes = [len(codes) for _, codes in paths]
    positions = np.concatenate([positions for positions, _ in paths])
    codes = np.concatenate([codes for _, codes in paths]).astype(np.int64)
    order = np.lexsort((codes, positions, np.repeat(np.arange(len(paths)), sizes)))
    pairs = zip(horizon.write(positions[order])[0], codes[order].tolist(), strict=True)
    events = ({"time": time, "type": spec.type_names[code]} for time, code in pairs)
    return [list(islice(events, size)) for size in sizes]
