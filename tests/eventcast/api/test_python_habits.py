"""What a Python programmer takes for granted: named arguments, process pools, and other libraries' frames."""

import inspect
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import eventcast
from eventcast.engine.engine import ROUTES
from tests.bundles import data
from tests.bundles.replay import FOLDERS

MILL = FOLDERS["v2/rnn-ode-mill"]


@pytest.mark.parametrize("route", ROUTES)
def test_every_field_of_a_route_is_a_named_and_typed_argument(route):
    parameters = inspect.signature(getattr(eventcast.Model, route[1:].replace("-", "_"))).parameters
    for field in ROUTES[route].request.model_fields:
        assert parameters[field].annotation is not inspect.Parameter.empty


def test_forecast_explains_each_argument_and_forecast_many_takes_its_settings():
    one, many = (
        set(inspect.signature(call).parameters) for call in (eventcast.Model.forecast, eventcast.Model.forecast_many)
    )
    assert all(f"{name}: " in eventcast.Model.forecast.__doc__ for name in one - {"self"})
    assert one - many == {"planned_events", "static", "like"}


@pytest.mark.parametrize("name", ["auto", MILL, FOLDERS["v1/rnn-ode"], FOLDERS["v2/dualtpp-cafes"]])
def test_a_pickled_model_answers_alike_and_is_opened_once(name):
    model = eventcast.load(name)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.forecast(model.example()) == model.forecast(model.example())
    assert pickle.loads(pickle.dumps(model)) is copy is not model


def test_a_model_works_in_a_pool_of_new_processes():
    model = eventcast.load(MILL)
    bodies = [model.example() | {"horizon": horizon} for horizon in (1, 2, 3)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(model.forecast, bodies)) == list(map(model.forecast, bodies))


class Stream:
    """As a database's result is: nothing but Arrow's protocol."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.to_reader().__arrow_c_stream__


@pytest.mark.parametrize("convert", [lambda t: pl.from_arrow(t).lazy(), pa.Table.to_reader, pa.dataset.dataset, Stream])
def test_lazy_frames_and_readers_are_taken_as_frames_are(convert):
    model, frames = eventcast.load(MILL), data.mill()
    converted = [convert(pa.Table.from_pandas(frame, preserve_index=False)) for frame in frames]
    assert model.forecast_many(*converted, workers=1) == model.forecast_many(*frames, workers=1)
