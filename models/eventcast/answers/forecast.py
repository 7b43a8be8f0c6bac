"""The /forecast route: predictions written out as replies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from eventcast.answers.forecast_query import ForecastQuery, forecast_query
from eventcast.answers.prediction import (
    Bands,
    EventPrediction,
    Exceedance,
    ExpectedEvents,
    Forecaster,
    SeriesPrediction,
)
from eventcast.answers.requests import ForecastRequest
from eventcast.answers.rounding import rounded, significant
from eventcast.arrays import Floats, Ints, Json
from eventcast.history.clock import HOUR, SECOND
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec


def prepare(spec: Spec, predictor: Forecaster, request: ForecastRequest) -> ForecastQuery:
    query = forecast_query(spec, request)
    predictor.check(query)
    return query


def answer(spec: Spec, predictor: Forecaster, queries: Sequence[ForecastQuery]) -> list[Json]:
    replies = []
    for query, prediction in zip(queries, predictor.forecast(queries), strict=True):
        grid = query.track.grid.moved(spec.context - 1)
        instants = grid.times(np.arange(query.horizon + 1))
        written_origin, *times = query.clock.write(instants)
        origin = grid.anchor
        if query.offset:
            origin += round(query.offset * int(instants[1] - instants[0]))
            # On its own, so that its fraction of a second is not added to every step.
            written_origin = query.clock.write(np.array([origin]))[0]
        reply: Json = {"origin": written_origin, "series": None, "intensity": None, "counts": None, "events": None}
        if prediction.series is not None:
            reply["series"] = {"times": times, "values": _series(spec, query, prediction.series)}
        if prediction.events is not None:
            reply |= _event_parts(spec, query, grid, origin, prediction.events)
        replies.append(reply)
    return replies


def _by_level(query: ForecastQuery, values: list[Any]) -> Json:
    return dict(zip(map(repr, query.request.quantiles), values, strict=True))


def _series(spec: Spec, query: ForecastQuery, series: SeriesPrediction) -> Json:
    asked, values = query.asked, {}
    for index, name in enumerate(spec.variable_names):
        bands = Bands(series.bands.mean[index], series.bands.quantiles[:, index])
        paths, chances, least = series.paths[index], series.exceedances.get(name), None
        if (meter := query.meters.get(index)) is not None:
            paths, least = meter.readings(paths), meter.last_reading
            bands = Bands(paths.mean(0), np.quantile(paths, asked.quantiles, axis=0))
            chances = _exceedance(paths, asked.thresholds[name]) if name in asked.thresholds else None
        # From the history and not the bands, so that a level's digits do not depend on the other levels asked for.
        past = query.track.values[:, index]
        scale = float(np.fmax.reduce(past) - np.fmin.reduce(past))
        scale = min(scale, spec.variables[index].spread) if scale > 0 else spec.variables[index].spread
        quantiles = _by_level(query, rounded(bands.quantiles, scale, least))
        part = {"mean": rounded(bands.mean, scale, least), "quantiles": quantiles}
        if asked.paths:
            part["paths"] = rounded(paths[: asked.paths], scale, least)
        if chances is not None:
            rows = zip(asked.thresholds[name], rounded(chances.by_step), rounded(chances.any_step), strict=True)
            part["thresholds"] = [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]
        values[name] = part
    return values


def _exceedance(readings: Floats, thresholds: list[float]) -> Exceedance:
    """A meter never falls, so it has passed a level at some step if it has at the last."""
    by_step = (readings > np.array(thresholds)[:, None, None]).mean(1)
    return Exceedance(by_step, by_step[:, -1])


def _event_parts(spec: Spec, query: ForecastQuery, grid: Grid, origin: int, prediction: EventPrediction) -> Json:
    resolution = query.request.resolution
    edges = grid.instants(np.arange(query.horizon * resolution + 1) / resolution)
    cells = prediction.cells
    if query.offset:
        first = int(np.searchsorted(edges, origin, side="right")) - 1
        edges = np.append(origin, edges[first + 1 :])
        cells = Bands(cells.mean[..., first:], cells.quantiles[..., first:])
    unit, per = ("1/step", spec.spacing.length) if spec.numbered else ("1/h", HOUR)
    widths = np.maximum(np.diff(edges), 1) / per
    rates = Bands(cells.mean / widths, cells.quantiles / widths)
    means, quantiles = significant(rates.mean), significant(rates.quantiles.swapaxes(0, 1), digits=4)
    totals, chances = significant(cells.mean.sum(1)), significant(prediction.at_least_one)
    count_quantiles = prediction.count_quantiles.T.astype(np.int64).tolist()
    intensity, counts = {}, {}
    for code, name in enumerate(spec.forecast_types):
        intensity[name] = {"mean": means[code], "quantiles": _by_level(query, quantiles[code])}
        counts[name] = {
            "mean": totals[code],
            "at_least_one": chances[code],
            "quantiles": _by_level(query, count_quantiles[code]),
        }
    times = _EventTimes(query, grid, origin)
    parts = {
        "intensity": {"times": query.clock.write(edges[1:]), "unit": unit, "types": intensity},
        "counts": counts,
        "events": _events(spec, times, prediction.events),
    }
    if query.asked.paths and prediction.paths is not None:
        parts["event_paths"] = _event_paths(spec, times, prediction.paths[: query.asked.paths])
    return parts


@dataclass(frozen=True)
class _EventTimes:
    """Writes positions to the second, where steps are long enough, and within the horizon."""

    query: ForecastQuery
    grid: Grid
    origin: int

    def write(self, positions: Floats, after_origin: bool = False) -> list[Any]:
        anchor = self.grid.anchor
        tick = SECOND if self.grid.step.length >= 60 * SECOND else 1
        instants = anchor + (self.grid.instants(positions) - anchor + tick // 2) // tick * tick
        earliest = anchor + ((self.origin - anchor) // tick + 1) * tick if after_origin else self.origin
        return self.query.clock.write(np.minimum(np.maximum(instants, earliest), self.grid.time(self.query.horizon)))


def _events(spec: Spec, times: _EventTimes, events: ExpectedEvents) -> list[Json]:
    order = np.lexsort((events.codes, events.positions))
    unknown = [None] * len(order)
    columns = {
        "time": times.write(events.positions[order], after_origin=True),
        "type": [spec.type_names[code] for code in events.codes[order].tolist()],
        "probability": unknown if events.probability is None else significant(events.probability[order]),
        "earliest": unknown if events.earliest is None else times.write(events.earliest[order]),
        "latest": unknown if events.latest is None else times.write(events.latest[order]),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _event_paths(spec: Spec, times: _EventTimes, paths: Sequence[tuple[Floats, Ints]]) -> list[list[Json]]:
    sizes = [len(codes) for _, codes in paths]
    positions = np.concatenate([positions for positions, _ in paths])
    codes = np.concatenate([codes for _, codes in paths]).astype(np.int64)
    order = np.lexsort((codes, positions, np.repeat(np.arange(len(paths)), sizes)))
    pairs = zip(times.write(positions[order], after_origin=True), codes[order].tolist(), strict=True)
    events = ({"time": time, "type": spec.type_names[code]} for time, code in pairs)
    return [list(islice(events, size)) for size in sizes]
