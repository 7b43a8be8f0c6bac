"""The per-series forecasters, on processes whose future is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eventcast.forecasters.statistical import BLEND, CURRENT, FORECASTERS, LocalSettings, SeriesWindows, forecast_each

LEVELS = (0.1, 0.5, 0.9)
NAMES = [*FORECASTERS, BLEND]


def each(past, horizon, seasons=(), regressors=None, walls=None, names=NAMES):
    past = np.atleast_2d(np.array(past, float))
    regressors = np.empty((past.shape[1] + horizon, 0)) if regressors is None else regressors
    regressors = np.broadcast_to(regressors, (len(past), *regressors.shape))
    return forecast_each(SeriesWindows(past, regressors, walls, seasons, horizon), LEVELS, LocalSettings(), names)


def blend(*args, **kwargs):
    return each(*args, names=[BLEND], **kwargs)[:, 0]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("series", "seasons"),
    [
        (noise(60, 208), ()),
        (noise(100, 108).cumsum(axis=1), ()),
        (noise(100, 38) + 3 * np.sin(np.arange(38) * np.pi / 6), (12.0,)),
    ],
    ids=["noise", "walk", "short and seasonal"],
)
def test_the_80_percent_band_holds(series, seasons):
    bands = blend(series[:, :-8], 8, seasons)
    inside = (bands[..., 0] <= series[:, -8:]) & (series[:, -8:] <= bands[..., 2])
    assert 0.74 < inside.mean() < 0.88


def test_a_trend_continues_and_its_season_multiplies():
    rows = np.arange(84)
    truth = 100 * 1.02**rows * (1 + 0.4 * np.sin(rows * np.pi / 6))
    said = each((truth * (1 + 0.01 * noise(84)))[:72], 12, (12.0,), names=["ets"])
    np.testing.assert_allclose(said[0, 0, :, 1], truth[72:], rtol=0.04)


def test_two_years_of_weeks_give_the_yearly_peaks():
    truth = np.full(143, 100.0)
    truth[[20, 72, 124]] = 160
    truth[[24, 76, 128]] = 220
    said = each((truth + 3 * noise(143))[:104], 39, (52.1775,))
    np.testing.assert_allclose(said[0, :, :, 1], np.tile(truth[104:], (len(NAMES), 1)), rtol=0.1)


def test_every_forecaster_uses_a_regressor_and_ignores_the_idle_ones():
    regressors = np.random.default_rng(1).normal(size=(130, 6))
    truth = 5 * regressors[:, 0]
    said = each((truth + noise(130))[:120], 10, regressors=regressors)
    assert np.abs(said[0, :, :, 1] - truth[120:]).max() < 1


def test_a_lasting_shift_is_followed_and_a_lone_spike_is_not():
    shifted = 50 + noise(200)
    shifted[-25:] += 30
    assert np.abs(blend(shifted, 7, (7.0,))[0, :, 1] - 80).max() < 3
    for row in (-1, -10):
        spiked = 50 + noise(200)
        spiked[row] += 100
        assert np.abs(blend(spiked, 7, (7.0,))[0, :, 1] - 50).max() < 3


def test_bands_follow_the_newest_errors():
    calm_then_wild = noise(300) * np.repeat([1, 5], 150)
    widths = np.ptp(blend([calm_then_wild, calm_then_wild[::-1]], 1)[:, 0], axis=1)
    assert widths[0] > 2 * widths[1]


def test_a_gap_at_the_end_keeps_the_phase():
    truth = np.tile([10.0, 12, 14, 16, 30, 40, 5], 13)
    past = (truth + 0.1 * noise(91))[:84]
    past[[20, 21, 50, 81, 82, 83]] = np.nan
    said = each(past, 7, (7.0,))
    assert np.abs(said[0, :, :, 1] - truth[84:]).max() < 1.5


def test_a_daily_season_follows_the_wall_clock():
    local = pd.date_range("2024-03-10", periods=24 * 24, freq="h", tz="Europe/Berlin").tz_localize(None)
    truth = np.where(local.hour == 8, 10.0, 0.0)
    walls = local.as_unit("us").asi8[None]
    said = each((truth + 0.1 * noise(len(truth)))[:-96], 96, (24.0,), walls=walls, names=["ets"])
    assert np.abs(said[0, 0, :, 1] - truth[-96:]).max() < 1


def test_one_week_of_hours_shows_the_weekend():
    times = pd.date_range("2024-03-02", periods=24 * 8, freq="h")  # from a Saturday to a Saturday
    truth = np.where(times.day_of_week < 5, 20 - 10 * np.cos(times.hour * np.pi / 12), 10)
    said = blend((truth + 0.5 * noise(len(truth)))[:168], 24, (24.0, 168.0), walls=times.as_unit("us").asi8[None])
    assert np.abs(said[0, :, 1] - 10).max() < 2


def test_neither_batch_mates_nor_padding_change_a_digit():
    series = noise(3, 60).cumsum(axis=1)
    padded = np.hstack([np.full((3, 17), np.nan), series])
    np.testing.assert_array_equal(each(padded, 5, (7.0,))[1], each(series[1], 5, (7.0,))[0])


@pytest.mark.parametrize(
    ("step", "seasons", "rows", "horizon"),
    [("D", (7.0, 365.2425), 130, 14), ("h", (24.0, 168.0), 520, 30), ("D", (7.0,), 24, 2)],
)
def test_unlike_series_get_in_a_stack_every_digit_that_they_get_alone(step, seasons, rows, horizon):
    rng, count = np.random.default_rng(rows), 40
    # The hours have the one that the clock repeats.
    times = pd.date_range("2024-10-10", periods=rows + horizon, freq=step, tz="Europe/Berlin").tz_localize(None)
    flags = rng.random((count, rows + horizon, 1)) < rng.choice([0, 0.1], (count, 1, 1))
    rates = rng.choice([0.3, 40, 40, 900], (count, 1)) * (1.5 + np.sin(np.arange(rows) * 2 * np.pi / seasons[0]))
    past = rng.poisson(rates * np.where(flags[:, :rows, 0], rng.choice([0, 2], (count, 1)), 1)).astype(float)
    past[rng.random(past.shape) < rng.choice([0, 0, 0.02, 0.3], (count, 1))] = np.nan
    past[np.arange(rows) < rng.choice([0, 0, 0, 3, 18], (count, 1))] = np.nan
    past[0], past[1, -2:], past[2:8, rows // 2] = 5, np.nan, 1e4

    def forecast(some):
        walls = np.tile(times.as_unit("us").asi8, (count, 1))
        windows = SeriesWindows(past[some], flags[some].astype(float), walls[some], seasons, horizon)
        return forecast_each(windows, LEVELS, CURRENT, NAMES)

    np.testing.assert_array_equal(forecast(slice(None)), np.concatenate([forecast([one]) for one in range(count)]))


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_do_not_matter(unit):
    series = 20 + noise(50).cumsum()
    np.testing.assert_allclose(each(series * unit, 4, (7.0,)) / unit, each(series, 4, (7.0,)), rtol=1e-6)


def test_the_plainest_histories():
    assert not each([np.nan] * 5, 3).any()
    assert not each([0.0] * 5, 3).any()
    np.testing.assert_allclose(each([7.0] * 50, 3), 7, rtol=1e-3)
    low, median, high = each([7.0], 1)[0, 0, 0]
    assert low < 6 < median == 7 < 8 < high


NUMBERS = st.one_of(st.floats(), st.sampled_from([0.0, 1.0, np.nan]), st.floats(0, 10))


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.lists(NUMBERS, max_size=20), st.integers(1, 4), st.lists(NUMBERS, min_size=1, max_size=9), st.integers(1, 9))
def test_any_history_gives_finite_ordered_quantiles(values, repeats, covariate, horizon):
    past = values * repeats
    said = each(past, horizon, (2.0, 7.0), np.resize(covariate, (len(past) + horizon, 1)))
    assert np.isfinite(said).all()
    assert (said[..., 1:] >= said[..., :-1]).all()
