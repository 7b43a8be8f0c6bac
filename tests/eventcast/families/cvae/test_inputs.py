from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eventcast.families.cvae.event_features import event_grid
from eventcast.families.cvae.inputs import graph_feed, model_inputs, noise_for
from eventcast.families.cvae.scaling import scaled
from eventcast.families.cvae.windows import Timeline
from eventcast_training.recipes.cvae.batches import cell_counts
from tests.support.worlds import TINY, at, plant, recipe_for

CONTEXT, HORIZON = 48, 6


@pytest.fixture(scope="module")
def recipe():
    series, events = plant(20)
    series["price"] = np.random.default_rng(1).normal(size=len(series))
    events["value"] = np.arange(len(events))
    options = {"planned": ("repair",), "covariates": ("price",), "jumps": {"load": 25}}
    return recipe_for(series, events, model=TINY, context=CONTEXT, horizon=HORIZON, **options)


def feed(design, tracks, row, which=0):
    timeline = Timeline(tracks, design.spec)
    windows = timeline.windows(timeline.starts[[which]] + row)
    return graph_feed(model_inputs(windows, scaled(windows.past_values, design), design), noise_for(design, 2, [0]))


@given(st.integers(0, 470))
def test_data_after_the_origin_changes_no_input(recipe, row):
    track, spec = recipe.job.tracks[0], recipe.job.spec
    values = track.values.copy()
    values[row + 1 :] = 1e6
    known = (track.event_positions <= row) | (track.events.codes >= len(spec.forecast_types))
    blind = replace(track, values=values, events=track.events[known])
    np.testing.assert_equal(feed(recipe.design, [blind], row), feed(recipe.design, [track], row))


@pytest.mark.parametrize("row", [0, 5, 200, 479])
def test_other_ids_change_no_input(recipe, row):
    track = recipe.job.tracks[0]
    other = replace(track, values=track.values * 3, events=track.events[::2])
    alone, among = feed(recipe.design, [track], row), feed(recipe.design, [other, track, other], row, which=1)
    for name, array in alone.items():
        np.testing.assert_allclose(among[name], array, atol=1e-5, err_msg=name)


def test_a_window_holds_the_rows_and_events_that_a_plain_slice_does(recipe):
    track, row = recipe.job.tracks[0], 100
    timeline = Timeline([track], recipe.job.spec)
    windows = timeline.windows(timeline.starts + row)
    np.testing.assert_array_equal(windows.past_values[0], track.values[row - CONTEXT + 1 : row + 1])
    np.testing.assert_array_equal(windows.future_values[0], track.values[row + 1 : row + 1 + HORIZON])
    inside = [p - row for p in track.event_positions if row - CONTEXT < p <= row + HORIZON]
    np.testing.assert_allclose(np.sort([*windows.known_events.position, *windows.future_events.position]), inside)


def test_no_training_target_lies_in_the_validation_data(recipe):
    cut = recipe.job.cut_rows[0]
    origins = recipe.training[-HORIZON:]
    windows, watched = recipe.batches.windows(origins)
    target_rows = origins.rows[:, None] + 1 + np.arange(HORIZON)
    assert target_rows[watched].max() == target_rows[~np.isnan(windows.future_values[..., 0])].max() == cut
    assert (origins.rows[windows.future_events.window] + windows.future_events.position <= cut).all()
    assert recipe.validation.rows.min() == cut


@pytest.mark.parametrize("samples", [1, 7, 128])
def test_stratified_draws_have_one_value_in_each_stratum(recipe, samples):
    noise = noise_for(recipe.design, samples, [3])
    middles = (np.arange(samples) + 0.5) / samples
    np.testing.assert_allclose(stats.norm.cdf(np.sort(noise.series_latent[0, :, 1])), middles, atol=1e-6)
    np.testing.assert_allclose(stats.logistic.cdf(np.sort(noise.series_noise[0, :, 2, 0])), middles, atol=1e-6)


def test_a_crowd_of_events_costs_one_entry_and_still_counts_in_full():
    series, sparse = plant(5)
    crowd = pd.DataFrame({"time": at(np.random.default_rng(0).uniform(58, 62, 20_000)), "type": "outage"})
    recipe = recipe_for(series, pd.concat([sparse, crowd]), TINY, context=CONTEXT, horizon=HORIZON)
    windows, _ = recipe.batches.windows(recipe.training[60:61])
    track = recipe.job.tracks[0]
    outages = track.event_positions[track.events.codes == 0]
    by_step = np.bincount(np.ceil(outages).astype(int), minlength=len(track))
    assert len(windows.known_events.code) + len(windows.future_events.code) < 50
    np.testing.assert_array_equal(event_grid(windows.known_events, 1, recipe.design)[0, 0, :CONTEXT], by_step[13:61])
    np.testing.assert_array_equal(cell_counts(windows, recipe.design)[0, :, 0].sum(1), by_step[61:67])
