"""Small tables, and the three ways in which they reach a model: as a request, a file and a frame."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eventcast.data.spec import EventType, Spec, Variable
from eventcast.data.times import format_times
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import parse_request
from eventcast.engine.forecast import prepare
from eventcast.io import ReadOptions, Upload, read_dataset
from tests.support.columns import Steady

WAYS = ("request", "file", "frame")


def source(content, name):
    if isinstance(content, str):
        content = content.encode()
    return Upload(name, content) if isinstance(content, bytes) else content


def read(series=None, events=None, **options):
    """Text and bytes are files."""
    return read_dataset(source(series, "series.csv"), source(events, "events.csv"), ReadOptions(**options))


def csv(header, *rows):
    return "\n".join([header, *rows]) + "\n"


def codes(holder):
    """Without the advice on training, which any tiny table draws."""
    return [notice.code for notice in holder.notices if notice.code != "advice"]


def said(holder, code):
    return " ".join(notice.message for notice in holder.notices if notice.code == code)


def listed(values):
    return np.where(np.isnan(values), None, values).tolist()


def content(dataset):
    """Everything that was read, in a form that == compares."""
    return {
        history.id: (
            history.series and (dataset.step, history.series.times.tolist(), columns(history)),
            [history.events.names[code] for code in history.events.codes],
            history.events.times.tolist(),
            listed(history.events.values),
        )
        for history in dataset.histories
    }


def columns(history):
    return dict(zip(history.series.names, listed(history.series.values.T), strict=True))


def values(dataset, name=None):
    return columns(dataset.histories[0])[name or dataset.columns[0]]


def times(dataset):
    history = dataset.histories[0]
    instants = history.series.times if history.series else history.events.times
    return format_times(instants, dataset.clock, dataset.clock.timezone is not None)


def spec(step="1h", context=6, horizon=2, types=("a", "b"), planned=(), variables=("y",), covariates=(), **clock):
    def described(names):
        return tuple(Variable(name=name, mean=0, spread=1e9, lowest=0, highest=1) for name in names)

    kinds = tuple(EventType(name=name, count=1, planned=name in planned) for name in (*types, *planned))
    window = {"step": step, "context": context, "horizon": horizon}
    return Spec(**window, variables=described(variables), covariates=described(covariates), event_types=kinds, **clock)


def card(spec):
    names = {"variables": spec.variable_names, "covariates": spec.covariate_names, "event_types": spec.type_names}
    return spec.model_dump() | names | {"planned_types": spec.planned_types}


def prepared(spec, body):
    return prepare(spec, Steady(), parse_request("/forecast", body))


@dataclass
class Seen:
    """What the model is given, and the times that it forecasts."""

    values: list
    future: list
    hours: list  # of the past rows, by the clock that calendar features use
    events: list  # (steps after the origin, type)
    notices: list


def seen(way, spec, times, values, events=(), **options):
    """`events` are (time, type)."""
    notices = []
    if way == "request":
        log = [{"time": time, "type": kind} for time, kind in events]
        body = {"series": {"times": list(times), "values": {"y": list(values)}}, "events": log}
    else:
        tables = pd.DataFrame({"time": times, "y": values}), pd.DataFrame(list(events), columns=["time", "type"])
        if way == "file":
            tables = [Upload("data.csv", table.to_csv(index=False).encode()) for table in tables]
        dataset = read_dataset(*tables, ReadOptions.for_model(card(spec), **options))
        body = forecast_body(card(spec), dataset.clock, dataset.histories[0])
        notices = [notice for notice in dataset.notices if notice.code != "no_events"]
    query = prepared(spec, body)
    track, grid, origin = query.track, query.track.grid, spec.context - 1
    kinds = [spec.type_names[code] for code in track.events.codes]
    return Seen(
        listed(track.values[: spec.context, 0]),
        query.clock.write(grid.times(origin + np.arange(1, spec.horizon + 1))),
        (grid.clock.wall(grid.times(np.arange(spec.context))) / 3.6e9 % 24).tolist(),
        list(zip((track.event_positions - origin).round(9).tolist(), kinds, strict=True)),
        notices + query.notices,
    )
