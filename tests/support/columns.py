"""Specs of format 2 with every kind of column, and a forecaster whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from eventcast.data.spec import EventType, Spec, Variable, WildLimits
from eventcast.distributions.distribution import Bands, Distribution, EventSummary, ExpectedEvents, Paths
from eventcast.distributions.paths import EventPaths
from eventcast.engine import forecast
from eventcast.engine.engine import parse_request
from eventcast.forecasters.base import Capabilities, Forecaster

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


class Steady(Forecaster):
    """Each step is an independent draw of mean 10 and deviation 2, and each type comes at one event a step."""

    capabilities = Capabilities(events=True, paths=True)

    def predict(self, batch, options):
        variables, types = len(batch.spec.variables), len(batch.spec.forecast_types)
        mean = np.full((variables, options.horizon), 10.0)
        series = SimpleNamespace(mean=lambda: mean, quantiles=lambda levels: np.stack([mean] * len(levels)))
        draws = np.random.default_rng(0).normal(10, 2, (variables, options.paths, options.horizon))
        if not types:
            return Distribution(series, None, lambda _: Paths(draws))
        offset, levels = batch.tracks[0].offset, len(options.quantiles)
        edges = np.arange(options.horizon * options.resolution + 1) / options.resolution
        cells = np.tile(np.diff(np.maximum(edges, offset)), (types, 1))
        soon = ExpectedEvents(np.array([offset]), np.array([0]), np.ones(1), np.zeros(1), np.ones(1))
        events = EventSummary(
            Bands(cells, np.tile(cells, (levels, 1, 1))), np.ones((levels, types)), np.ones(types), soon
        )
        owners, places = np.tril_indices(options.paths, -1)  # path i has i events
        paths = EventPaths(options.paths, types, options.horizon, owners, 0 * owners, options.horizon - places / 2)
        return Distribution(series, events, lambda _: Paths(draws, paths))


def answered(spec, body):
    """The reply of `Steady`, with the codes of its warnings."""
    query = forecast.prepare(spec, Steady(), parse_request("/forecast", body))
    return forecast.answer(Steady(), [query])[0] | {"warnings": [notice.code for notice in query.notices]}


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
