"""An engine whose forecasts are written by the test, so that the right scores are known."""

from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import ndtri

from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.data.clock import HOUR, Clock
from eventcast.data.dataset import Dataset, EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.data.spec import EventType, Spec, Variable
from eventcast.data.step import Step
from eventcast.distributions.distribution import Bands, Distribution, EventSummary, ExpectedEvents, Paths
from eventcast.engine.engine import Engine
from eventcast.forecasters.base import Capabilities, Forecaster

START = int(pd.Timestamp("2024-01-01").timestamp()) * 1_000_000
PLAIN = Clock()


class Scripted(Forecaster):
    def __init__(self, script, spec):
        self.script, self.queries = script, []
        self.capabilities = Capabilities(bool(spec.variables), bool(spec.forecast_types), paths=True)

    def predict(self, batch, options):
        self.queries.append(SimpleNamespace(track=batch.tracks[0], options=options, horizon=options.horizon))
        return self.script(self.queries[-1])


def column(name, **fields):
    return Variable(name=name, mean=0, spread=1, lowest=-1e9, highest=1e9, **fields)


def scripted(script, variables=("y",), types=(), planned=(), covariates=(), trained_until=None, name="m", **spec):
    """`script` turns a query into a Distribution. `forecasts` may switch its `series` or `events` off."""
    forecasts = spec.pop("forecasts", {})

    def columns(names):
        return tuple(each if isinstance(each, Variable) else column(each) for each in names)

    kinds = tuple(EventType(name=kind, count=1, planned=kind in planned) for kind in (*types, *planned))
    spec = {"step": "1h", "context": 24, "horizon": 4, "event_types": kinds} | spec
    spec = Spec(variables=columns(variables), covariates=columns(covariates), **spec)
    manifest = Manifest(family="rnn-ode", spec=spec, trained_until=trained_until or {})
    model = Scripted(script, spec)
    model.capabilities = replace(model.capabilities, **forecasts)
    with mock.patch("eventcast.engine.engine.open_model", return_value=model):
        return Engine(name, Bundle.of(manifest, {}))


def normal(query, mean=0.0, spread=1.0, events=None):
    """`mean` is broadcast to [V, H]."""
    mean = np.broadcast_to(mean, (query.track.values.shape[1], query.horizon)).astype(float)
    draws = np.random.default_rng(0).normal(size=(len(mean), query.options.paths, query.horizon))
    series = SimpleNamespace(mean=lambda: mean, quantiles=lambda levels: mean + spread * ndtri(levels)[:, None, None])
    return Distribution(series, events, lambda _: Paths(mean[:, None] + spread * draws))


def steady(query, per_step, positions=(), codes=(), probability=None):
    """`per_step` events of each type in each step. With no `probability`, the events are a whole sequence."""
    resolution, levels = query.options.resolution, len(query.options.quantiles)
    cells = np.outer(per_step, np.ones(query.horizon * resolution)) / resolution
    positions, codes = np.array(positions, float), np.array(codes, np.int64)
    window = () if probability is None else (np.array(probability, float), np.maximum(positions - 1, 0), positions + 1)
    return EventSummary(
        Bands(cells, np.stack([cells] * levels)),
        np.zeros((levels, len(per_step))),
        -np.expm1(-cells.sum(1)),
        ExpectedEvents(positions, codes, *window),
    )


def history(values=None, events=(), names=("y",), types=(), id=None, step="1h", clock=PLAIN, start=START):
    """`events` are pairs of a position in steps and a type."""
    grid = Grid.through(clock, Step.parse(step), start)
    series = None if values is None else Series(grid, names, np.array(values, float).reshape(len(values), -1))
    positions = np.array([position for position, _ in events], float)
    codes = np.array([types.index(kind) for _, kind in events], np.int64)
    return History(id, series, EventLog.sorted(grid.instants(positions), codes, np.full(len(codes), np.nan), types))


def dataset(*histories, clock=PLAIN):
    series = histories[0].series
    return Dataset(clock, series.grid.step if series else None, list(histories))


def hour(number):
    return START + round(number * HOUR)


def values_of(summary, side="model"):
    return {key: e[side] if side == "model" else e[side]["value"] for key, e in summary["scores"].items()}


def codes_of(summary):
    return [warning["code"] for warning in summary["warnings"]]
