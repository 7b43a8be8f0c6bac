"""The /forecast route: predictions written out as replies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eventcast.answers.forecast_query import ForecastQuery, forecast_query
from eventcast.answers.prediction import Bands, EventPrediction, ExpectedEvents, Forecaster, SeriesPrediction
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
        origin, *times = query.clock.write(grid.times(np.arange(query.horizon + 1)))
        reply: Json = {"origin": origin, "series": None, "intensity": None, "counts": None, "events": None}
        if prediction.series is not None:
            reply["series"] = {"times": times, "values": _series(spec, query, prediction.series)}
        if prediction.events is not None:
            reply |= _event_parts(spec, query, grid, prediction.events)
        replies.append(reply)
    return replies


def _by_level(query: ForecastQuery, values: list[Any]) -> Json:
    return dict(zip(map(repr, query.request.quantiles), values, strict=True))


def _series(spec: Spec, query: ForecastQuery, series: SeriesPrediction) -> Json:
    values = {}
    for index, name in enumerate(spec.variable_names):
        mean, quantiles = series.bands.mean[index], series.bands.quantiles[:, index]
        # From the history and not the bands, so that a level's digits do not depend on the other levels asked for.
        past = query.track.values[:, index]
        scale = float(np.fmax.reduce(past) - np.fmin.reduce(past))
        scale = min(scale, spec.variables[index].spread) if scale > 0 else spec.variables[index].spread
        part = {"mean": rounded(mean, scale), "quantiles": _by_level(query, rounded(quantiles, scale))}
        if query.request.paths:
            part["paths"] = rounded(series.paths[index], scale)
        if (chances := series.exceedances.get(name)) is not None:
            rows = zip(query.request.thresholds[name], rounded(chances.by_step), rounded(chances.any_step), strict=True)
            part["thresholds"] = [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]
        values[name] = part
    return values


def _event_parts(spec: Spec, query: ForecastQuery, grid: Grid, prediction: EventPrediction) -> Json:
    resolution = query.request.resolution
    edges = grid.instants(np.arange(query.horizon * resolution + 1) / resolution)
    unit, per = ("1/step", spec.spacing.length) if spec.numbered else ("1/h", HOUR)
    widths = np.maximum(np.diff(edges), 1) / per
    rates = Bands(prediction.cells.mean / widths, prediction.cells.quantiles / widths)
    means, quantiles = significant(rates.mean), significant(rates.quantiles.swapaxes(0, 1), digits=4)
    totals, chances = significant(prediction.cells.mean.sum(1)), significant(prediction.at_least_one)
    count_quantiles = prediction.count_quantiles.T.astype(np.int64).tolist()
    intensity, counts = {}, {}
    for code, name in enumerate(spec.forecast_types):
        intensity[name] = {"mean": means[code], "quantiles": _by_level(query, quantiles[code])}
        counts[name] = {
            "mean": totals[code],
            "at_least_one": chances[code],
            "quantiles": _by_level(query, count_quantiles[code]),
        }
    return {
        "intensity": {"times": query.clock.write(edges[1:]), "unit": unit, "types": intensity},
        "counts": counts,
        "events": _events(spec, query, grid, prediction.events),
    }


def _events(spec: Spec, query: ForecastQuery, grid: Grid, events: ExpectedEvents) -> list[Json]:
    order = np.lexsort((events.codes, events.positions))
    tick = SECOND if grid.step.length >= 60 * SECOND else 1
    end = grid.time(query.horizon)

    def written(positions: Floats | None, after_origin: int = 0) -> list[Any]:
        if positions is None:
            return [None] * len(order)
        ticks: Ints = np.maximum((grid.instants(positions[order]) - grid.anchor + tick // 2) // tick, after_origin)
        return query.clock.write(np.minimum(grid.anchor + ticks * tick, end))

    columns = {
        "time": written(events.positions, after_origin=1),
        "type": [spec.type_names[code] for code in events.codes[order].tolist()],
        "probability": [None] * len(order) if events.probability is None else significant(events.probability[order]),
        "earliest": written(events.earliest),
        "latest": written(events.latest),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
