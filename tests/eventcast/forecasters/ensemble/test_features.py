"""Features against plain loops and pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.holtwinters import Holt

from eventcast.forecasters.features import covariates, effects, responses, smoothing
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.extractor import Extractor
from eventcast.forecasters.features.holidays import AROUND, Holidays
from eventcast.forecasters.features.impulses import EventGrid
from eventcast.forecasters.features.lags import carried_forward
from eventcast.forecasters.features.past import GLOBAL
from eventcast_training.devices import on_device
from tests.support.worlds import TINY, at, plant, recipe_for

CONTEXT, HORIZON = 48, 6


def tensors(recipe, origins):
    return on_device(recipe.setup.examples.at(origins).windows, torch.device("cpu"))


@pytest.fixture(scope="module")
def factory():
    """Planned work that lasts, and a stop and a start that take turns."""
    series, _ = plant(30)
    rng = np.random.default_rng(0)
    work, stops = np.sort(rng.uniform(0, 700, 40)), np.arange(20) * 35 + rng.uniform(0, 10, 20)
    events = pd.concat(
        [
            pd.DataFrame({"time": at(work), "type": "work", "end": at(work + rng.uniform(0.2, 60, 40))}),
            pd.DataFrame({"time": at(stops), "type": "stop"}),
            pd.DataFrame({"time": at(stops + rng.uniform(1, 12, 20)), "type": "start"}),
        ]
    )
    planned = ("work", "stop", "start")
    settings = TINY | {"responses": False}  # they do nothing, and would be ignored
    return recipe_for(series, events, settings, context=CONTEXT, horizon=HORIZON, planned=planned)


@given(st.lists(st.none() | st.integers(-9, 9), min_size=1, max_size=20))
def test_carrying_forward_is_pandas_ffill(values):
    series = pd.Series(values, dtype="float32")
    found = carried_forward(
        torch.tensor(series.fillna(5).values), torch.tensor(series.notna().values).float(), torch.ones(1)
    )
    assert found.tolist() == series.ffill().fillna(1).tolist()


@given(st.integers(CONTEXT, 560))
def test_states_are_on_when_a_plain_search_says_so(factory, row):
    track, codes = factory.job.tracks[0], factory.job.spec.type_codes
    assert factory.design.switches == ((codes["stop"], codes["start"]),)
    starts = {name: track.event_positions[track.events.codes == code] for name, code in codes.items()}
    spans = [(starts["work"], track.event_end_positions[track.events.codes == codes["work"]])]
    spans.append((starts["stop"], starts["start"]))
    states = EventGrid(factory.design)(tensors(factory, factory.training[row : row + 1])).states[0]
    rows = row + np.arange(2 - CONTEXT, HORIZON + 1)[:, None]
    for (on, share), (first, last) in zip(states[..., 1:-1], spans, strict=True):
        np.testing.assert_allclose(on, ((first <= rows) & (rows < last)).sum(1))
        np.testing.assert_allclose(
            share, (np.minimum(last, rows) - np.maximum(first, rows - 1)).clip(0).sum(1), atol=1e-5
        )


def test_a_response_is_the_curve_at_each_exact_lag_summed_over_events():
    recipe = recipe_for(*plant(20), TINY, context=CONTEXT, horizon=HORIZON)
    curves, track = recipe.setup.curves, recipe.job.tracks[0]
    lags = np.arange(-responses.LEADS, curves.on_series.shape[2] - responses.LEADS)

    def curve(lag):
        return np.interp(lag, [0, 7, 20], [1, 3, 0], 0, 0)

    kernels = np.zeros_like(curves.on_series)
    kernels[0, :3] = np.where(lags >= 0, [curve(lags), curve(lags), curve(lags + 1)], 0)
    found = responses.Responses(recipe.design, replace(curves, on_series=kernels))
    effect = found(tensors(recipe, recipe.training[200:201]), None).unplanned[0, 0, -20:]
    outages = track.event_positions[(track.events.codes == 0) & (track.event_positions <= 200)]
    expected = curve(np.arange(187, 207)[:, None] - outages).sum(1)
    assert expected.max() > 2
    np.testing.assert_allclose(effect, expected, atol=1e-4)


def test_descendants_follow_the_chain():
    kernels = np.zeros((3, 3, 10))
    kernels[1, 0, 2], kernels[2, 1, 3], kernels[0, 0, 4] = 2.0, 0.4, 0.5
    total = responses._descendants(kernels)
    assert total[0, 0].tolist() == [1, 0, 0, 0, 0.5, 0, 0, 0, 0.25, 0]
    assert total[2, 0].tolist() == pytest.approx([0, 0, 0, 0, 0, 0.8, 0, 0, 0, 0.4])


def test_conjugate_gradients_agree_with_a_direct_solve():
    x = torch.randn(3, 2, 4, 30, generator=torch.Generator().manual_seed(0))
    gram, target, ridge = x @ x.mT, x[..., :1], torch.full((3, 2, 4, 1), 0.5)
    found = effects._solve(gram, ridge, x.square().sum(3, keepdim=True), target)
    torch.testing.assert_close(found, torch.linalg.solve(gram + 0.5 * torch.eye(4), target), atol=1e-5, rtol=1e-3)


@given(st.datetimes(pd.Timestamp("1900").to_pydatetime(), pd.Timestamp("2200").to_pydatetime()))
def test_the_calendar_agrees_with_pandas(factory, moment):
    moment = pd.Timestamp(moment)
    features = Calendar(factory.design).at(torch.tensor([moment.value // 1000]))[0]
    turn = (moment - moment.normalize()) / pd.Timedelta("1D")
    assert features[0].item() == pytest.approx(np.sin(2 * np.pi * turn), abs=1e-4)
    assert features[-8:].tolist() == [*np.eye(7)[moment.day_of_week], moment.day_of_week >= 5]


def daily(days, values, **options):
    series = pd.DataFrame({"time": pd.date_range("2021-01-01", periods=days), "x": values})
    return recipe_for(series, None, TINY, horizon=14, **options)


def test_holidays_mark_their_day_and_the_days_around():
    recipe = daily(400, np.arange(400.0), holidays="US")
    days = pd.date_range("2021-11-21", "2021-11-29")
    features = Holidays(recipe.design)._features(torch.tensor(days.as_unit("us").asi8)[None])[0]
    assert features[:, AROUND.index(0)].tolist() == (days == "2021-11-25").tolist()
    assert features[:, AROUND.index(2)].tolist() == (days == "2021-11-23").tolist()


def named_on(code, day):
    """The names that a day's features have, and whether it counts as a day off."""
    recipe = daily(400, np.arange(400.0), holidays=code)
    names = list(recipe.design.spec.holidays.days)
    features = Holidays(recipe.design)._features(torch.tensor([[pd.Timestamp(day).value // 1000]]))[0, 0]
    on_the_day = features[len(AROUND) :].view(3, len(names))[1]
    return [name for name, flag in zip(names, on_the_day, strict=True) if flag], features[AROUND.index(0)].item()


def test_a_day_keeps_all_its_holidays_and_a_worked_weekend_is_none():
    assert named_on("IN-MH", "2025-10-02") == (["Dussehra", "Mahatma Gandhi's Birthday"], 1)
    assert named_on("CN", "2024-02-04") == (["Working day on a weekend"], 0)


def baselines_at(recipe, row):
    extractor = Extractor(recipe.design, recipe.setup.curves)
    features, _ = extractor(tensors(recipe, recipe.training[row : row + 1]), torch.arange(14))
    variable = recipe.job.spec.variables[0]
    in_units = features.series.baselines[0, GLOBAL, :, 0].T.numpy() * variable.spread
    return dict(zip(extractor.baseline_names, in_units, strict=True)), variable.mean


def test_last_years_peak_is_seen_and_grows_with_the_level():
    values = np.where(np.arange(800) < 300, 100.0, 200.0)
    values[135] = 130
    baselines, mean = baselines_at(daily(800, values), 494)
    np.testing.assert_allclose(baselines["last"] + mean, 200, atol=1e-3)
    peak = np.arange(495, 509) == 135 + 364
    np.testing.assert_allclose(baselines["yearly departure"], 30 * peak, atol=1e-3)
    np.testing.assert_allclose(baselines["yearly departure, grown"], 60 * peak, atol=1e-3)


def test_each_smoother_is_holts_damped_method():
    values = np.random.default_rng(0).normal(size=30).cumsum()
    to_errors, to_states = smoothing._filters(30)
    errors, (levels, slopes) = (values @ to_errors).reshape(-1, 30), (values @ to_states).reshape(2, -1)
    for index, (alpha, beta, damping) in enumerate(smoothing.SMOOTHERS):
        slope = np.diff(values).mean() if damping == 1 else 0
        start = {"initial_level": values[0] - errors[index, 0] - slope, "initial_trend": slope}
        model = Holt(values, damped_trend=True, initialization_method="known", **start)
        fit = model.fit(alpha, beta / alpha, damping_trend=damping or 1e-9, optimized=False)
        np.testing.assert_allclose(errors[index], fit.resid, atol=1e-4)
        ahead = levels[index] + slopes[index] * smoothing._reach(5)[index]
        np.testing.assert_allclose(ahead, fit.forecast(5), atol=1e-4)


def test_the_smoothed_baselines_keep_a_season_and_a_trend_and_drop_noise():
    rng, rows = np.random.default_rng(0), np.arange(48)
    season = 3 * np.sin(2 * np.pi * rows / 12)
    values = torch.tensor(np.array([season + 0.2 * rows, *rng.normal(size=(200, 48))])[None]).float()
    found = smoothing.smoothing_blocks(values, torch.ones_like(values), 12, 12, torch.arange(12)).baselines
    np.testing.assert_allclose(found["shrunk shape"][0, 0], season[:12], atol=1e-3)
    ahead = found["smoothed level"][0, 0] + found["smoothed trend"][0, 0]
    np.testing.assert_allclose(ahead, 0.2 * np.arange(48, 60), atol=0.01)
    # The plain mean of four seasons of noise would have a spread of a half.
    assert found["shrunk shape"][0, 1:].std() < 0.2
    assert found["smoothed level"][0, 1:].std() < 0.3


def test_trailing_means_are_pandas_rolling_means():
    values = pd.Series(np.random.default_rng(0).normal(size=40))
    rows = torch.tensor([20, 27, 39])
    found = covariates._trailing_means(torch.tensor(values.to_numpy())[None, None], rows, 8)[0]
    expected = [2 * (values.rolling(span).mean() - values)[rows.tolist()] for span in (2, 8, 16)]
    np.testing.assert_allclose(found, expected, atol=1e-6)
