import numpy as np
import pandas as pd
import pytest
import torch

from eventcast import BundleError, InputError
from eventcast.bundle.store import read_bundle
from eventcast.io import read_dataset
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import Observer, train
from eventcast_training.recipes.ensemble.graphs import Flat
from tests.support.worlds import TOKEN, at, plant, reply_at, trained

WINDOW = {"context": 24, "horizon": 2}


class Listener(Observer):
    def __init__(self, interrupt_at=None):
        self.interrupt_at, self.rounds, self.codes = interrupt_at, [], []

    def noticed(self, notice):
        self.codes.append(notice.code)

    def progressed(self, stage, round_number, score):
        if (stage, round_number) == self.interrupt_at:
            raise KeyboardInterrupt
        self.rounds.append((stage, round_number))


def run(out, listener=None, **options):
    options = TrainOptions(
        **{"model": TOKEN | {"epochs": 3, "second_fit": True}, "max_minutes": 600, **WINDOW} | options
    )
    return train(read_dataset(*plant(10)), out, options, listener)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("stored") / "m"
    run(out)
    return out


def test_an_interrupted_run_carries_on_to_the_same_model(stored, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "m", Listener(interrupt_at=("events-strict", 3)))
    assert not (tmp_path / "m").exists()
    listener = Listener()
    assert run(tmp_path / "m", listener).version == read_bundle(stored).version
    assert listener.codes == ["resumed"]
    assert listener.rounds[0] == ("events-strict", 3)
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


def test_another_seed_gives_another_model_and_the_example_can_be_left_out(stored, tmp_path):
    files = run(tmp_path / "m", seed=1, example=False).files
    assert files["direct.onnx"] != read_bundle(stored).files["direct.onnx"]
    assert "example.json" not in files


def test_the_time_limit_cuts_training_short_and_still_gives_a_model(tmp_path):
    listener = Listener()
    run(tmp_path / "m", listener, max_minutes=1e-6, model=TOKEN | {"epochs": 10**6, "patience": 10**6})
    assert {number for _, number in listener.rounds} == {1}
    assert listener.codes == ["out_of_time"]
    assert read_bundle(tmp_path / "m").manifest.family == "rnn-ode"


def test_graphs_that_disagree_with_pytorch_are_not_written_and_the_old_bundle_stays(stored, monkeypatch):
    forward, before = Flat.forward, read_bundle(stored)

    def wrong_once_exported(self, *arrays):
        return tuple(output + 0.1 * torch.jit.is_tracing() for output in forward(self, *arrays))

    monkeypatch.setattr(Flat, "forward", wrong_once_exported)
    with pytest.raises(BundleError, match="disagrees with PyTorch on `cells`"):
        run(stored, seed=5)
    assert read_bundle(stored) == before


def test_a_series_alone_can_forecast_its_own_jumps(tmp_path):
    series = pd.DataFrame({"time": at(np.arange(200)), "load": np.arange(200) % 10 // 5 * 40.0})
    engine = trained(tmp_path / "m", series, model=TOKEN, jumps={"load": 30}, **WINDOW)
    assert (engine.manifest.family, engine.card["event_types"]) == ("rnn-ode", ["down", "up"])
    derived = reply_at(engine, series, None, at(199))
    assert list(derived["counts"]) == ["down", "up"]
    # Serving derives them too: sending one changes nothing, and sending one that is not a jump does.
    assert reply_at(engine, series, None, at(199), events=[{"time": at(195).isoformat(), "type": "up"}]) == derived
    assert reply_at(engine, series, None, at(199), events=[{"time": at(196).isoformat(), "type": "up"}]) != derived


@pytest.mark.parametrize(
    ("ablation", "reads_series", "writes_series"),
    [({"series_in": False}, False, True), ({"series_out": False}, True, False), ({"preset": "paper"}, True, True)],
)
def test_the_papers_variants(tmp_path, ablation, reads_series, writes_series):
    series, events = plant(10)
    model = {name: size for name, size in TOKEN.items() if name != "members"} | ablation
    engine = trained(tmp_path / "m", series, events, model, **WINDOW)
    reply = reply_at(engine, series, events, at(200))
    other = reply_at(engine, series.assign(load=series.load[::-1].to_numpy()), events, at(200))
    assert (reply["series"] is not None) == writes_series
    assert (reply["intensity"] != other["intensity"]) == reads_series
    assert engine.manifest.settings["members"] == (0 if "preset" in ablation else 2)


def test_a_bounded_variable_stays_within_its_bounds(tmp_path):
    series = pd.DataFrame({"time": at(np.arange(200)), "x": np.random.default_rng(0).normal(9, 3, 200).clip(2, 10)})
    engine = trained(tmp_path / "m", series, model=TOKEN | {"distributions": {"x": [2, 10]}}, **WINDOW)
    paths = np.array(reply_at(engine, series, None, at(199), paths=500)["series"]["values"]["x"]["paths"])
    assert paths.min() >= 2
    assert paths.max() == 10


def test_a_huge_level_trains_to_the_same_forecast_shifted(tmp_path):
    series, means = plant(10)[0], []
    for shift in (0, 1e9):
        shifted = series.assign(load=series.load + shift)
        engine = trained(tmp_path / str(shift), shifted, model=TOKEN | {"level_shifts": 0}, **WINDOW)
        means.append(np.array(reply_at(engine, shifted, None, at(200))["series"]["values"]["load"]["mean"]) - shift)
    # The first few windows are scaled by their level, so it is not exact. In float32 the error would be up to 32.
    np.testing.assert_allclose(*means, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": {"widht": 3}}, r"setting `widht` under \[model\].*rnn-ode has .*width"),
        ({"model": {"distributions": {"load": [0, 1]}}}, "'load' runs from"),
        ({"planned": ("party",)}, "--planned names 'party', but the data has only 'outage', 'repair'"),
        ({"covariates": ("load",)}, "nothing to forecast"),
        ({"family": "arima"}, "unknown family 'arima'"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "m", **options)
    assert not list(tmp_path.iterdir())
