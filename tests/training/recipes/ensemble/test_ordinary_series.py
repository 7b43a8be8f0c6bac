"""Trained models on kinds of series that users often have. The networks are hardly taught, so none of it is luck."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch

import eventcast
from eventcast.evaluation import validation
from eventcast.forecasters.features.last_year import last_years_peaks
from eventcast.forecasters.features.past import PastScaling
from eventcast.forecasters.features.scaling import Scaling
from eventcast_training.devices import on_device
from tests.support.worlds import TOKEN, recipe_for

DAYS = pd.date_range("2021-06-01", "2025-02-21")


@pytest.fixture(scope="module")
def reply():
    rng, count = np.random.default_rng(0), len(DAYS)
    columns = {
        "rare": rng.permutation(count) < 0.03 * count,
        "on": rng.random(count) < 0.5,
        "roses": rng.normal(200, 6, count) * np.where(DAYS.strftime("%m-%d") == "02-14", 3, 1),
        "share": 100 / (1 + np.exp((count - 700 - np.arange(count)) / 130 + rng.normal(0, 0.05, count))),
    }
    series = pd.DataFrame({"time": DAYS} | columns).astype(dict.fromkeys(columns, float))[:-14]
    with mock.patch.object(validation, "FORECAST_EFFORT", 0.002):
        model = eventcast.train(
            series, context=1100, model=TOKEN | {"per_series": True}, refit=False, keep_all=True, quiet=True
        )
    return model.forecast(series, thresholds={"rare": [0.5]}, paths=200, quantiles=[0.5, 0.99])["series"]["values"]


def test_rare_counts_and_flags_keep_their_chances(reply):
    assert np.mean(reply["rare"]["mean"]) == pytest.approx(0.03, abs=0.01)
    assert max(reply["rare"]["thresholds"][0]["by_step"]) < 0.06
    assert np.mean(reply["on"]["mean"]) == pytest.approx(0.5, abs=0.06)
    assert set(np.ravel(reply["on"]["paths"])) == {0, 1}


def test_a_yearly_date_is_whole_and_on_its_day(reply):
    medians = np.array(reply["roses"]["quantiles"]["0.5"])
    assert medians[3:7] == pytest.approx([200, 200, 200, 600], rel=0.05)


def test_a_share_keeps_under_its_ceiling(reply):
    assert 96 < max(reply["share"]["quantiles"]["0.99"]) <= 100


def recipe_of(values, context):
    series = pd.DataFrame({"time": DAYS[: len(values)], "y": np.asarray(values, float)})
    return recipe_for(series, None, TOKEN, context=context, horizon=14)


def zeroed(*runs, rows=700):
    values = 50.0 + np.arange(rows) % 5
    for run in runs:
        values[slice(*run)] = 0
    return values


@pytest.mark.parametrize(
    ("runs", "hidden"),
    [
        ([(0, 600)], [(0, 600)]),  # a launch
        ([(0, 400), (500, 560)], [(0, 400), (500, 560)]),  # and a closure
        ([(300, 310)], []),  # too short
        ([(640, 700)], []),  # not over
        ([(100, 160), (465, 525)], []),  # every year
        ([(50, 80), (200, 230), (600, 630)], []),  # idle from time to time
    ],
)
def test_the_networks_do_not_see_zeros_that_will_not_come_back(runs, hidden):
    scaling = Scaling(recipe_of(zeroed(), 700).design)
    _, observed = scaling.observed(torch.tensor(zeroed(*runs))[None, :, None])
    assert observed[0, 0].tolist() == (zeroed(*hidden) > 0).tolist()


def test_they_see_every_closure_of_a_business_that_closes_each_winter():
    assert recipe_of(zeroed((100, 160), (465, 525), (830, 890), rows=1000), 700).design.idle_rows == 0
    assert recipe_of(zeroed((100, 160), rows=1000), 700).design.idle_rows == 21


@pytest.mark.parametrize(("size", "expected"), [(7, 0), (100, 100)])
def test_a_slow_sellers_chance_sale_is_no_peak_but_a_rush_is(size, expected):
    rng = np.random.default_rng(0)
    values = (rng.random(540) < 0.3) * (1 + rng.poisson(2, 540))
    recipe = recipe_of(values, 400)
    examples = recipe.setup.examples
    windows = on_device(examples.timeline.windows(examples.timeline.starts + 499, np.zeros(1)), torch.device("cpu"))
    windows.values[0, 3 - 364] = size
    past = PastScaling(recipe.design, recipe.setup.curves)(windows, None)
    peaks = last_years_peaks(past, recipe.design, torch.arange(14))[0, 0] * past.scale.size[0, 0]
    assert peaks.numpy() == pytest.approx(expected * (np.arange(14) == 3), rel=0.15, abs=0.01)
