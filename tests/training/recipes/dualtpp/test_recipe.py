"""Training from end to end, on processes whose futures are known."""

import numpy as np
import pandas as pd
import pytest
import torch

from eventcast.errors import InputError
from eventcast.forecasters.dualtpp.count_network import CountBatch, CountNetwork
from eventcast.forecasters.dualtpp.network import EventNetwork
from eventcast.forecasters.dualtpp.settings import ROLLOUT, Constants, Settings
from eventcast_training import pipeline
from eventcast_training.recipes.dualtpp.graphs import export_graphs
from tests.support.dualtpp import QUICK, body, event_hours, event_times, model_of, shop, total
from tests.support.worlds import START, at

BRIEF = QUICK | {"epochs": 1}


@pytest.fixture(autouse=True)
def _no_backtest(monkeypatch):
    monkeypatch.setattr(pipeline, "validation_summary", lambda *_: {})


def log_of(times, types="a"):
    return pd.DataFrame({"time": times, "type": np.resize(list(types), len(times))})


@pytest.mark.parametrize(("step", "period"), [("10ms", "1300us"), ("1h", "10min"), ("1y", "61D")])
def test_a_periodic_log_goes_on_with_its_period(tmp_path, step, period):
    log = log_of(pd.date_range("1950-01-01", periods=900, freq=period), "abc")
    engine = model_of(tmp_path / "m", log, step=step, context=8, horizon=5, refit=False)
    for origin in (log.time[800], log.time[800] + pd.Timedelta(period) * 0.37):
        reply = engine.ask("/forecast", body(log, origin))
        truth = log[801:][: len(reply["events"])]
        assert len(truth) == pytest.approx(total(reply), abs=1.5)
        assert len(truth) >= 29
        assert np.abs(event_times(reply) - pd.DatetimeIndex(truth.time)).max() < pd.Timedelta(period) / 20
        assert [event["type"] for event in reply["events"]] == truth.type.tolist()


def test_ties_are_forecast_as_ties(tmp_path):
    log = log_of(at(np.repeat(np.arange(600) / 2, 4)))
    engine = model_of(tmp_path / "m", log, QUICK | {"epochs": 5, "width": 16}, refit=False)
    hours = event_hours(engine.ask("/forecast", body(log, at([280.2])[0])))
    assert hours == pytest.approx(np.repeat(280.5 + np.arange(12) / 2, 4), abs=0.05)


def test_events_keep_to_opening_hours_within_a_daily_step(tmp_path):
    log = shop(days=70)
    log = log[log.time.dt.hour.between(9, 16) & (log.time.dt.day_of_week < 6)]
    engine = model_of(tmp_path / "m", log, BRIEF, step="1d", context=7, horizon=7)
    times = event_times(engine.ask("/forecast", body(log, START + pd.Timedelta("63D"))))
    assert len(times) == pytest.approx(len(log) / 10, rel=0.1)
    assert len(times.indexer_between_time("08:50", "17:10")) == len(times)
    assert set(times.day_of_week) == set(range(6))
    paths = engine.ask("/forecast", body(log, START + pd.Timedelta("63D"), paths=3))["event_paths"]
    drawn = event_times({"events": [event for path in paths for event in path]})
    assert len(drawn.indexer_between_time("08:50", "17:10")) > 0.99 * len(drawn) > 1.5 * len(times)

    # The log is a Poisson process, so there is nothing to gain over the profile: a thin week counts for little.
    assert engine.manifest.fitted["count_weight"] == 0
    plain, thin = (body(part, START + pd.Timedelta("63D")) for part in (log, log.drop(log.index[::50])))
    assert total(engine.ask("/forecast", thin)) == pytest.approx(total(engine.ask("/forecast", plain)), rel=0.01)


def test_a_type_that_comes_in_spells_is_followed_and_has_wide_bands(tmp_path):
    rng = np.random.default_rng(0)
    hours = np.sort(rng.uniform(0, 1500, 15_000))
    stormy = (rng.random(125) < 0.15)[(hours // 12).astype(int)]
    log = log_of(at(hours), np.where(rng.random(len(hours)) < np.where(stormy, 0.6, 0.01), "cancelled", "flown"))
    engine = model_of(tmp_path / "m", log, BRIEF, refit=False)
    past = np.linspace(0, 24, 240)
    over, on = (
        body(log_of(at(past), np.where(spell, "cancelled", "flown")), at([24])[0], quantiles=[0.1, 0.9])
        for spell in (past < 3, past > 21)
    )
    calm, storm = (engine.ask("/forecast", request)["counts"]["cancelled"] for request in (over, on))
    assert storm["mean"] > 4 * calm["mean"]
    assert np.ptp(list(storm["quantiles"].values())) > 2 * 2.56 * storm["mean"] ** 0.5
    assert calm["at_least_one"] < 0.9 * -np.expm1(-calm["mean"])
    sequences = [engine.ask("/forecast", on | {"seed": seed})["events"] for seed in range(12)]
    cancelled = sum(event["type"] == "cancelled" for events in sequences for event in events)
    assert cancelled / 12 == pytest.approx(storm["mean"], abs=1.2)


def test_a_preset_yields_to_the_users_settings_under_either_name():
    assert Settings.model_validate({"preset": "paper"}).profile is False
    assert Settings.model_validate({"preset": "fast"}).epochs < Settings().epochs
    assert [Settings.model_validate({"preset": "fast", name: 9}).epochs for name in ("epochs", "rounds")] == [9, 9]
    with pytest.raises(ValueError, match="give only one"):
        Settings.model_validate({"epochs": 1, "rounds": 2})


def test_each_of_many_ids_keeps_its_own_level_and_types(tmp_path):
    logs = [shop(6, seed, busy=2.0 ** (seed % 5 - 2)).assign(id=str(seed)) for seed in range(20)]
    logs = [log.assign(type="tea") if seed % 2 else log for seed, log in enumerate(logs)]
    lonely = log_of(at([3]), ["tea"]).assign(id="one event")
    engine = model_of(tmp_path / "m", pd.concat([*logs, lonely]), horizon=24)
    for busy in (0.3, 3):
        reply = engine.ask("/forecast", body(shop(3, 99, busy).assign(type="tea"), at([48])[0], id="new"))
        assert total(reply) == pytest.approx(busy * 8 * 24, rel=0.25)
        assert reply["counts"]["coffee"]["mean"] < 0.03 * total(reply)


def test_a_lasting_change_of_level_is_followed_and_widens_the_bands(tmp_path):
    rng = np.random.default_rng(0)
    rates = np.repeat(rng.choice([5, 20], 80), rng.integers(8, 30, 80))
    counts = rng.poisson(rates)
    log = log_of(at(np.repeat(np.arange(len(rates)), counts) + rng.random(counts.sum())))
    engine = model_of(tmp_path / "m", log, QUICK | {"epochs": 4, "profile": False}, refit=False)
    assert engine.manifest.fitted["count_weight"] == 1
    quiet, busy = np.linspace(0, 12, 60), np.linspace(0, 12, 240)
    rising, falling = (
        engine.ask("/forecast", body(log_of(at(np.append(first, 12 + second))), at([24])[0], quantiles=[0.1, 0.9]))
        for first, second in ((quiet, busy), (busy, quiet))
    )
    assert total(rising) > 1.8 * total(falling)
    assert np.ptp(list(rising["counts"]["a"]["quantiles"].values())) > 1.5 * 2.56 * total(rising) ** 0.5


def test_a_small_numbered_log_with_no_types_trains(tmp_path):
    engine = model_of(
        tmp_path / "m", pd.DataFrame({"time": np.arange(40) // 5}), BRIEF, step=None, context=2, horizon=1
    )
    reply = engine.ask("/forecast", engine.example)
    assert total(reply) == pytest.approx(5, abs=1)
    assert len(reply["events"]) == 5


@pytest.mark.parametrize(
    ("hours", "options", "message"),
    [
        (np.arange(6), {}, "at least 10 events"),
        (np.arange(50) / 100, {}, "shorter --step"),
        (np.arange(3000) / 200, {"context": 1000}, "may hold 100,000"),
        (np.arange(99), {"model": {"variant": "both"}}, "event-only"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, hours, options, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path / "m", log_of(at(hours)), **options)


def test_a_sensitive_event_model_still_exports():
    torch.manual_seed(0)
    events = EventNetwork(torch.ones(2), 0, 8).requires_grad_(False)
    for weights in events.parameters():
        weights.normal_(0, 1.5)
    constants = Constants()
    shapes = (2, 3), (2, 3, constants.levels), (2, constants.recent_steps + 1), (2, 3, 1), (2, 3), (2, 3)
    windows = CountBatch(*(np.ones(shape, np.float32) for shape in shapes))
    assert export_graphs(CountNetwork(0, 4, constants), events, windows, constants)[ROLLOUT]
