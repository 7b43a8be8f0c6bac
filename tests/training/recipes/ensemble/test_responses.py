"""The response curves on processes whose answers are known."""

import numpy as np
import pandas as pd
import pytest
import torch

from eventcast.forecasters.features.extractor import Extractor
from eventcast_training.devices import on_device
from eventcast_training.recipes.ensemble.responses.effects import effects_of
from tests.support.worlds import TINY, at, recipe_for

HOURS = np.arange(4000)


def learned(series, events, **options):
    recipe = recipe_for(series, events, TINY | {"windows": 20_000}, **{"context": 72, "horizon": 24} | options)
    return {(effect.type, effect.target): effect for effect in effects_of(recipe.design, recipe.setup.curves)}


def hourly(values, rng, noise=1.0):
    wandering = np.convolve(rng.normal(0, noise, len(HOURS)), 0.8 ** np.arange(30), "same")
    return pd.DataFrame({"time": at(HOURS), "x": values + wandering + 5 * np.sin(2 * np.pi * HOURS / 24)})


@pytest.mark.parametrize("delay", [3, 16, 31])
def test_a_late_bump_is_found_at_its_lag_and_size_and_an_idle_type_has_none(delay):
    rng = np.random.default_rng(delay)
    times, sizes, idle = rng.uniform(0, 4000, 200), rng.uniform(0.5, 1.5, 200), rng.uniform(0, 4000, 200)

    def bump(lag):
        return 20 * np.exp(-(((lag - delay) / 2) ** 2)) * (lag >= 0)

    events = pd.DataFrame({"time": at(np.append(times, idle)), "type": ["dose"] * 200 + ["idle"] * 200})
    events["value"] = np.append(sizes, np.full(200, np.nan))
    effects = learned(hourly(bump(HOURS[:, None] - times) @ sizes - 20, rng), events)
    dose = effects["dose", "x"]
    assert dose.kind == "adds"
    np.testing.assert_allclose(dose.values, sizes.mean() * bump(np.array(dose.lags)), atol=1.5)
    assert np.abs(effects["idle", "x"].values).max() < 0.4


def test_a_promotion_multiplies_whatever_the_size_of_the_id():
    rng, days, series, events = np.random.default_rng(0), pd.date_range("2022-01-01", periods=400), [], []
    for shop, size in enumerate([5, 20, 100, 3000]):
        starts = np.flatnonzero(rng.random(400) < 0.04)
        lift = np.convolve(np.bincount(starts, minlength=400), np.log([2, 1.5, 1, 0.7]))[:400]
        sales = size * np.where(days.day_of_week > 4, 2, 1) * np.exp(lift + rng.normal(0, 0.05, 400))
        series.append(pd.DataFrame({"id": f"s{shop}", "time": days, "sales": sales}))
        events.append(pd.DataFrame({"id": f"s{shop}", "time": days[starts], "type": "offer"}))
    offer = learned(pd.concat(series), pd.concat(events), planned=("offer",), horizon=7)["offer", "sales"]
    assert offer.kind == "multiplies"
    np.testing.assert_allclose(
        np.interp(np.arange(-2, 6), offer.lags, offer.values), [1, 1, 2, 1.5, 1, 0.7, 1, 1], rtol=0.04
    )


def test_an_event_moves_the_period_that_holds_it_when_periods_are_labelled_by_their_start():
    rng, weeks = np.random.default_rng(0), pd.date_range("2019-01-07", periods=260, freq="7D")
    chosen = np.flatnonzero(rng.random(260) < 0.15)
    series = pd.DataFrame({"time": weeks, "x": rng.normal(0, 10, 260) + 500 * np.isin(np.arange(260), chosen)})
    events = pd.DataFrame(
        {"time": weeks[chosen] + pd.to_timedelta(rng.integers(1, 7, len(chosen)), "D"), "type": "fair"}
    )
    fair = learned(series, events, planned=("fair",), horizon=4)["fair", "x"]
    np.testing.assert_allclose(fair.values, 500 * (np.floor(fair.lags) == -1), atol=15)


def test_an_event_that_lasts_acts_until_its_end():
    rng = np.random.default_rng(0)
    starts = np.arange(40) * 100 + rng.uniform(0, 40, 40)
    ends = starts + rng.uniform(2, 40, 40)
    on = ((starts <= HOURS[:, None]) & (HOURS[:, None] < ends)).sum(1)
    events = pd.DataFrame({"time": at(starts), "end": at(ends), "type": "repair"})
    repair = learned(hourly(-30 * on, rng), events, planned=("repair",))["repair", "x"]
    mean_length = (ends - starts).mean()
    found = np.interp([-2, 2, mean_length - 4, mean_length + 4], repair.lags, repair.values)
    np.testing.assert_allclose(found, [0, -30, -30, 0], atol=2)


def test_one_type_brings_another_after_a_delay():
    rng = np.random.default_rng(0)
    alarms = rng.uniform(0, 8000, 400)
    tickets = np.repeat(alarms, rng.poisson(1.5, 400))
    times = np.append(alarms, tickets + rng.normal(9, 1, len(tickets)))
    events = pd.DataFrame({"time": at(times), "type": ["alarm"] * 400 + ["ticket"] * len(tickets)})
    effects = learned(None, events, family="rnn-ode", step="1h")
    brought = effects["alarm", "ticket"]
    assert sum(brought.values) == pytest.approx(1.5, rel=0.15)
    # A step's count belongs to its end, half a step after its middle.
    assert np.average(brought.lags, weights=brought.values) == pytest.approx(9.5, abs=0.4)
    assert sum(abs(sum(effect.values)) for (_, target), effect in effects.items() if target == "alarm") < 0.1


def known_effect(recipe, windows):
    """[B, T] on the first variable."""
    extractor, windows = Extractor(recipe.design, recipe.setup.curves), on_device(windows, torch.device("cpu"))
    return extractor.responses(windows, extractor.inputs.regressors(windows)).known[:, 0].numpy()


def test_a_shutdown_takes_the_daily_cycle_away_with_the_level():
    rng = np.random.default_rng(0)
    starts = np.arange(40) * 100 + rng.uniform(0, 40, 40)
    ends = starts + rng.uniform(10, 50, 40)
    on = ((starts <= HOURS[:, None]) & (HOURS[:, None] < ends)).sum(1)
    effect = -on * (30 + 5 * np.sin(2 * np.pi * HOURS / 24))
    events = pd.DataFrame({"time": at(starts), "end": at(ends), "type": "shutdown"})
    recipe = recipe_for(hourly(effect, rng, 0.3), events, TINY, planned=("shutdown",), context=72, horizon=24)
    origins = recipe.held_out.spread(20)
    found = known_effect(recipe, recipe.setup.examples.at(origins).windows) * recipe.job.spec.variables[0].spread
    np.testing.assert_allclose(found[:, 72:], np.pad(effect, (0, 24))[origins.rows[:, None] + np.arange(1, 25)], atol=1)


def test_a_factor_is_not_followed_far_beyond_the_covariates_of_training():
    rng = np.random.default_rng(0)
    heat = rng.uniform(0, 1, 400)
    series = pd.DataFrame({"time": at(np.arange(400)), "heat": heat, "x": np.exp(2 * heat + rng.normal(0, 0.02, 400))})
    recipe = recipe_for(series, None, TINY, covariates=("heat",), context=8, horizon=4)
    windows = recipe.setup.examples.at(recipe.held_out[:1]).windows
    windows.covariates[0, 8:, 0] = [0, 1, 1.2, 3]
    effect = known_effect(recipe, windows)[0, 8:]
    np.testing.assert_allclose(effect - effect[0], [0, 2, 2.4, 2.5], atol=0.12)


def test_a_state_between_two_types_is_shown_once_as_its_effect_while_it_is_on():
    rng = np.random.default_rng(0)
    starts = np.arange(40) * 100 + rng.uniform(0, 40, 40)
    ends = starts + rng.uniform(4, 20, 40)
    on = ((starts <= HOURS[:, None]) & (HOURS[:, None] < ends)).sum(1)
    events = pd.DataFrame({"time": at(np.append(starts, ends)), "type": ["rain"] * 40 + ["dry"] * 40})
    effects = learned(hourly(-30 * on, rng), events)
    assert list(effects) == [("rain", "x")]
    rain = effects["rain", "x"]
    assert (rain.ended_by, rain.duration) == ("dry", pytest.approx((ends - starts).mean(), abs=1))
    found = np.interp([2, rain.duration - 2, rain.duration + 2], rain.lags, rain.values)
    np.testing.assert_allclose(found, [-30, -30, 0], atol=2)
