"""Specs of format 2 with every kind of column, and a forecaster whose answers are known."""

import numpy as np
import pandas as pd

from eventcast.data.spec import EventType, Spec, Variable, WildLimits
from eventcast.engine import forecast
from eventcast.engine.engine import parse_request
from eventcast.engine.prediction import Bands, EventPrediction, ExpectedEvents, Prediction, SeriesPrediction

USUAL = WildLimits(below=2, above=2, burst=1)


def column(name, *categories, **fields):
    return Variable(name=name, mean=1, spread=1e9, lowest=0, highest=1, categories=categories, **fields)


def kind(name, **fields):
    return EventType(name=name, count=1, **fields)


def format_2(step="1d", context=4, horizon=2, **fields):
    fields = {"variables": (column("y"),), "reading": {}, "usual_history": 1} | fields
    return Spec(step=step, context=context, horizon=horizon, **fields)


def table(start="2024-03-01", **values):
    return {
        "start": start,
        "values": {
            name: [None if pd.isna(x) else x for x in pd.Series(cells).tolist()] for name, cells in values.items()
        },
    }


class Steady:
    """Each step is an independent draw of mean 10 and deviation 2, and each type comes at one event a step."""

    def __init__(self, spec):
        self.spec = spec

    def check(self, query):
        pass

    def forecast(self, queries):
        return [Prediction(self._series(query), self._events(query)) for query in queries]

    def _series(self, query):
        shape = (len(self.spec.variables), query.horizon)
        paths = np.random.default_rng(0).normal(10, 2, (shape[0], query.request.paths, shape[1]))
        quantiles = np.full((len(query.request.quantiles), *shape), 10.0)
        return SeriesPrediction(Bands(np.full(shape, 10.0), quantiles), paths, {})

    def _events(self, query):
        request, types = query.request, len(self.spec.forecast_types)
        if not types:
            return None
        edges = np.arange(query.horizon * request.resolution + 1) / request.resolution
        cells = np.tile(np.diff(np.maximum(edges, query.offset)), (types, 1))
        bands = Bands(cells, np.tile(cells, (len(request.quantiles), 1, 1)))
        soon = ExpectedEvents(np.array([query.offset]), np.array([0]), np.ones(1), np.zeros(1), np.ones(1))
        paths = [(query.horizon - np.arange(path) / 2, np.zeros(path, int)) for path in range(request.paths)]
        return EventPrediction(bands, np.ones((len(request.quantiles), types)), np.ones(types), soon, paths)


def answered(spec, body):
    """The reply of `Steady`, with the codes of its warnings."""
    query = forecast.prepare(spec, Steady(spec), parse_request("/forecast", body))
    return forecast.answer(spec, Steady(spec), [query])[0] | {"warnings": [notice.code for notice in query.notices]}


def shops(days=160):
    """Two shops' daily sales and electricity meters, with a text covariate, a past one, a region and promotions."""
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=days)
    starts = dates[9::24]
    events = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(days=4), "type": "promo"})
    on_offer = np.isin((np.arange(days) - 9) % 24, range(5))
    frames = []
    for name, region in (("a", "north"), ("b", "south")):
        has_flyer = np.repeat(rng.random(days // 4) < 0.3, 4)
        sales = rng.poisson(100 + 40 * has_flyer + 60 * on_offer)
        columns = {"sales": sales, "kwh": (5000 + rng.gamma(20, 1, days).cumsum()).round(1)}
        columns |= {"campaign": np.where(has_flyer, "flyer", "none"), "visits": rng.poisson(3 * sales)}
        frames.append(pd.DataFrame({"id": name, "date": dates, **columns, "region": region}))
    return pd.concat(frames, ignore_index=True), events
