from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.data.batch import Batch
from eventcast.data.windows import Timeline
from eventcast.engine.engine import Engine, parse_request
from eventcast.forecasters.components.fitted import Adaptation
from eventcast.forecasters.ensemble.adaptation import hindcast_windows
from tests.bundles.replay import FOLDERS
from tests.support.worlds import TINY, at, plant, recipe_for

CONTEXT, HORIZON = 48, 6


@pytest.fixture(scope="module")
def recipe():
    series, events = plant(20)
    series["price"] = np.random.default_rng(1).normal(size=len(series))
    events["value"] = np.arange(len(events))
    events["end"] = events.time + pd.Timedelta("210min")
    options = {"planned": ("repair",), "covariates": ("price",), "jumps": {"load": 25}}
    return recipe_for(series, events, model=TINY, context=CONTEXT, horizon=HORIZON, **options)


def window(spec, tracks, row, offset=0.0, which=0):
    timeline = Timeline(tracks, spec)
    return timeline.windows(timeline.starts[[which]] + row, np.array([offset]))


@given(st.integers(0, 470), st.sampled_from([0, 0.3, 0.9]))
def test_data_after_the_origin_changes_no_input(recipe, row, offset):
    track, spec = recipe.job.tracks[0], recipe.job.spec
    values = track.values.copy()
    values[row + 1 :] = 1e6
    planned = track.events.codes >= len(spec.forecast_types)
    goes_on = ~planned & (track.event_end_positions > row + offset)
    events = replace(track.events, ends=np.where(goes_on, track.events.ends + 10**10, track.events.ends))
    blind = replace(track, values=values, events=events[planned | (track.event_positions <= row + offset)])
    np.testing.assert_equal(window(spec, [blind], row, offset), window(spec, [track], row, offset))


@pytest.mark.parametrize("row", [0, 5, 200, 479])
def test_other_ids_change_no_input(recipe, row):
    track, spec = recipe.job.tracks[0], recipe.job.spec
    other = replace(track, values=track.values * 3, events=track.events[::2])
    alone, among = window(spec, [track], row), window(spec, [other, track, other], row, which=1)
    for name, array in alone._asdict().items():
        np.testing.assert_allclose(getattr(among, name), array, atol=1e-5, err_msg=name)


@given(st.integers(CONTEXT, 470))
def test_a_window_holds_the_rows_and_events_that_a_plain_slice_does(recipe, row):
    track, first = recipe.job.tracks[0], row - CONTEXT + 1
    found = window(recipe.job.spec, [track], row, 0.5)
    np.testing.assert_array_equal(found.values[0], track.values[first : row + 1])
    np.testing.assert_array_equal(found.covariates[0], track.covariates[first : row + 1 + HORIZON])
    planned = track.events.codes == recipe.job.spec.type_codes["repair"]
    known = np.where(planned, track.event_positions < row + HORIZON + 1, track.event_positions <= row + 0.5)
    expected = track.event_positions[known & (track.event_end_positions > first - 1)] - first
    np.testing.assert_allclose((found.event_row - found.event_lag)[found.event_count > 0], expected, atol=1e-5)


def test_no_training_target_lies_in_the_validation_data(recipe):
    cut, origins, track = recipe.job.cut_rows[0], recipe.training[-HORIZON:], recipe.job.tracks[0]
    example = recipe.setup.examples.at(origins)
    rows = origins.rows[:, None] + 1 + np.arange(HORIZON)
    assert rows[example.exposure.any((2, 3))].max() == rows[~np.isnan(example.values[..., 0])].max() == cut
    positions = track.event_positions[track.events.codes < len(recipe.job.spec.forecast_types)]
    expected = [np.count_nonzero((positions > row) & (positions <= cut)) for row in origins.rows]
    assert example.counts.sum((1, 2, 3)).tolist() == expected
    assert recipe.held_out.rows.min() == cut


def test_an_event_is_either_an_input_or_a_target_when_the_origin_is_between_steps(recipe):
    origins, code = recipe.training[CONTEXT:300], recipe.job.spec.type_codes["outage"]
    whole, split = (recipe.setup.examples.at(origins, rng) for rng in (None, np.random.default_rng(0)))
    windows = split.windows
    since = ((windows.event_row == CONTEXT) & (windows.event_code == code) & (windows.event_count > 0)).sum(1)
    assert since.any()
    np.testing.assert_array_equal(since + split.counts[:, 0, code].sum(1), whole.counts[:, 0, code].sum(1))
    np.testing.assert_allclose(split.exposure[:, 0, code].mean(1), 1 - windows.offset, atol=1e-6)


def test_a_crowd_of_events_costs_one_entry_and_still_counts_in_full():
    series, sparse = plant(5)
    crowd = pd.DataFrame({"time": at(np.random.default_rng(0).uniform(58, 62, 20_000)), "type": "outage"})
    recipe = recipe_for(series, pd.concat([sparse, crowd]), TINY, context=CONTEXT, horizon=HORIZON)
    example, track = recipe.setup.examples.at(recipe.training[60:61]), recipe.job.tracks[0]
    by_step = np.bincount(np.ceil(track.event_positions[track.events.codes == 0]).astype(int), minlength=len(track))
    windows = example.windows
    assert windows.event_code.shape[1] < 30
    found = np.bincount(windows.event_row[0], (windows.event_count * (windows.event_code == 0))[0], CONTEXT)
    np.testing.assert_array_equal(found[:CONTEXT], by_step[13:61])
    np.testing.assert_array_equal(example.counts[0, :, 0].sum(1), by_step[61:67])


def test_a_request_is_cut_for_its_hindcast_as_training_is():
    engine = Engine.open(FOLDERS["v2/rnn-ode-greenhouses"])
    engine.model.fitted = engine.model.fitted.changed(adaptation=Adaptation(hindcaster="direct/free", lag=6))
    query = engine.prepare("/forecast", parse_request("/forecast", engine.example))
    timeline = Timeline([query.track], engine.spec)
    expected = hindcast_windows(timeline, timeline.starts + engine.spec.context - 1, 6)
    for found, array in zip(engine.model._windows(Batch(engine.spec, [query.track])), expected, strict=True):
        np.testing.assert_array_equal(found[1:][tuple(map(slice, array.shape))], array)
