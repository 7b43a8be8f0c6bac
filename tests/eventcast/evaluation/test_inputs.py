"""Backtests with every kind of input."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from eventcast.data.dataset import EventLog
from eventcast.data.spec import EventType, WildLimits
from eventcast.evaluation.baselines.seasonal import seasonal_naive
from eventcast.evaluation.predictions import LEVELS
from eventcast.evaluation.run import backtest
from eventcast.evaluation.scores.events import EventTally
from eventcast.evaluation.scores.series import SeriesTally
from tests.support.backtest import column, dataset, history, hour, normal, scripted, steady, values_of

ORIGIN = 60
COLUMNS = ("y", "meter", "weather", "shift", "region")
TYPES = ("fault", "works")
METER = column("meter", cumulative=True)


def every_input():
    return scripted(
        lambda query: normal(query, events=steady(query, [0.5], [2], [0], [0.5])),
        variables=("y", METER),
        covariates=(column("shift", categories=("night", "day")),),
        past_covariates=(column("weather"),),
        static=(column("region", categories=("south", "north")),),
        event_types=tuple(EventType(name=name, count=1, planned=name == "works", lasts=True) for name in TYPES),
        reading={},
    )


def world(past_seed, future_seed):
    """Whatever cannot be known at the origin comes from `future_seed`."""
    past, future = np.random.default_rng(past_seed), np.random.default_rng([future_seed, 1])
    unknown = np.vstack([past.random((ORIGIN + 1, 3)), future.random((20, 3))])
    unknown[:, 1] = unknown[:, 1].cumsum()
    unknown[past.random(unknown.shape) < 0.6] = np.nan
    unknown[ORIGIN - 3] = unknown[ORIGIN + 4] = 0.5
    shift = np.arange(len(unknown)) % 2
    whole = history(np.column_stack([unknown, shift, 0 * shift]), names=COLUMNS)
    faults = [(at, at + 0.5) for at in past.uniform(0, ORIGIN - 1, 9)] + [(ORIGIN - 1, ORIGIN + 9 * future.random())]
    faults += [(at, at + 1) for at in future.uniform(ORIGIN + 0.001, ORIGIN + 9, 4)]
    works = [(ORIGIN - 2, ORIGIN + 2), (ORIGIN + 4.5, ORIGIN + 7)]
    starts, ends = (whole.series.grid.instants(np.array(edge)) for edge in zip(*faults, *works, strict=True))
    codes = np.repeat([0, 1], [len(faults), len(works)])
    series = replace(whole.series, categories={"shift": ("day", "night"), "region": ("north",)})
    events = EventLog.sorted(starts, codes, np.full(len(codes), np.nan), TYPES, ends)
    return dataset(replace(whole, series=series, events=events))


def test_the_model_is_sent_every_input_as_it_was_known_at_the_origin():
    engine = every_input()
    backtest(engine, world(0, 0), hour(ORIGIN), hour(ORIGIN + 4))
    track = engine.model.queries[0].track
    assert track.static.tolist() == [1]
    assert track.covariates[23:, 0].tolist() == [1, 0, 1, 0, 1]
    assert track.past_covariates[20, 0] == 0.5
    assert np.isnan(track.past_covariates[24:]).all()
    spans = list(zip(track.event_positions - 23, track.event_end_positions - 23, track.events.codes, strict=True))
    assert {(-2, 2, 1), (-1, 6, 0), (4.5, 6, 1)} <= set(spans)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_the_future_changes_neither_a_request_nor_a_baseline(seed):
    def forecasts(future_seed):
        engine, given_to_tallies = every_input(), []
        with pytest.MonkeyPatch.context() as patch:
            for tally, position in ((SeriesTally, 1), (EventTally, 2)):

                def add(self, *arguments, original=tally.add, position=position):
                    given_to_tallies.append(repr(arguments[position:]))
                    original(self, *arguments)

                patch.setattr(tally, "add", add)
            summary = backtest(engine, world(seed, future_seed), hour(ORIGIN), hour(ORIGIN + 4)).summary
        return [pickle.dumps(query.track) for query in engine.model.queries], given_to_tallies, summary["scores"]

    (requests, given_first, scores), (other_requests, given_second, other_scores) = forecasts(0), forecasts(1)
    assert (len(requests), len(given_first)) == (2, 6)
    assert (requests, given_first) == (other_requests, given_second)
    assert scores != other_scores


def test_a_meter_is_scored_in_readings_across_gaps_and_up_to_a_reset():
    readings = 1000 + 2.0 * np.arange(120)
    readings[70:] -= 1138
    readings[[40, 50, 51]] = np.nan
    engine = scripted(lambda query: normal(query, 3, 0), variables=(METER,), reading={})
    summary = backtest(engine, dataset(history(readings, names=("meter",))), hour(30), stride=1).summary
    scored = [
        ahead
        for origin in range(30, 116)
        for ahead in range(1, 5)
        if not np.isnan(readings[origin + ahead]) and not origin < 70 <= origin + ahead
    ]
    assert values_of(summary)["crps/meter"] == pytest.approx(np.mean(scored))  # it errs by one more at each step
    assert values_of(summary, "baseline")["crps/meter"] == 0


@pytest.mark.parametrize("unread", [0, 2])
def test_a_meters_baseline_has_the_bands_of_a_sum(unread):
    rises = np.tile(np.arange(7) * 30.0 + 10, 200) + np.random.default_rng(0).normal(size=(20, 1400))
    readings = rises.cumsum(1).T
    past = np.vstack([readings, np.full((unread, 20), np.nan)])
    forecast, _ = seasonal_naive(past, [7], 4, meters=range(20))
    np.testing.assert_allclose(forecast.mean, readings[-1:].T + rises[:, -7:].cumsum(1)[:, unread : unread + 4])
    widths = (forecast.quantiles[LEVELS.index(0.9)] - forecast.quantiles[LEVELS.index(0.1)]).mean(0)
    np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.9) * np.sqrt(2 * (np.arange(1, 5) + unread)), rtol=0.06)


@pytest.mark.parametrize("past", [[3.0], [np.nan, 3, np.nan], [1, 3], [1, np.nan, 3, np.nan], [9, 3]])
@pytest.mark.parametrize("stands_still", [False, True])
def test_a_meter_with_hardly_any_readings_still_has_a_baseline(past, stands_still):
    forecast, _ = seasonal_naive(np.array(past, float)[:, None], [24], 5, [0], stands_still)
    assert (forecast.quantiles >= 3).all()


def test_a_wild_value_that_training_would_set_aside_is_still_a_truth():
    values = np.random.default_rng(0).normal(size=100)
    values[62] = 1000
    engine = scripted(normal, variables=(column("y", wild=WildLimits(below=3, above=3, burst=0)),), reading={})
    summary = backtest(engine, dataset(history(values)), hour(60), hour(64)).summary
    assert values_of(summary)["rmse/y"] == pytest.approx(500, rel=0.001)


def test_a_context_as_long_as_the_history_still_leaves_origins():
    engine = scripted(normal, context=100, usual_history=50, reading={})
    assert backtest(engine, dataset(history(np.arange(100))), stride=1).summary["windows"] == 46
