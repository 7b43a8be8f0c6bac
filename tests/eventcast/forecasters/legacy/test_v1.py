"""The frozen reader of format 1, and whether the recorded replies would notice a change to it."""

from functools import cache

import pytest

import eventcast
from eventcast import InputError
from tests.bundles.replay import FOLDERS, changes_in


@cache
def model_of(name):
    return eventcast.load(FOLDERS[f"v1/{name}"], device="cpu")


@pytest.mark.parametrize(
    ("constant", "value", "bundle"),
    [
        ("event_features.FADING", (1.5, 6, 15, 50), "rnn-ode-greenhouses"),
        ("event_features.NEARBY", range(-5, 5), "vsmhn-shops"),
        ("event_features.IRREGULARITY", 4, "rnn-ode-greenhouses"),
        ("series_features.OUT_OF_RANGE", 0.3, "vsmhn-reservoir"),
        ("series_features.LIKENESS", 4, "vsmhn-shops"),
        ("feed.HARMONICS", {"day": (1, 2, 3, 4, 6, 12)}, "rnn-ode-greenhouses"),
        ("feed.LARGEST_INPUT", 9, "rnn-ode-oscillator"),
        ("window.ENOUGH_VALUES", 20, "vsmhn-shops"),
        ("window.LARGEST_SIZE", 4, "rnn-ode-greenhouses"),
        ("window.CROWD", 9, "rnn-ode-greenhouses"),
        ("noise.SERIES_DRAWS_PER_EVENT_DRAW", 2, "rnn-ode-greenhouses"),
        ("forecaster.THRESHOLD_SAMPLES", 200, "vsmhn-shops"),
    ],
)
def test_a_changed_constant_fails_the_recorded_replies(monkeypatch, constant, value, bundle):
    monkeypatch.setattr(f"eventcast.forecasters.legacy.{constant}", value)
    assert any(changes_in(f"v1/{bundle}", model_of(bundle)))


@pytest.mark.parametrize(("bundle", "own"), [("rnn-ode-greenhouses", "peaks"), ("rnn-ode-servers", "mixture")])
def test_a_request_chooses_how_events_are_found(bundle, own):
    model = model_of(bundle)
    replies = {way: model.forecast(model.example(), events_by=way) for way in ("peaks", "mixture", "thinning")}
    assert replies[own] == model.forecast(model.example())
    assert len({str(reply["events"]) for reply in replies.values()}) == 3
    assert len({str(reply["intensity"]) for reply in replies.values()}) == 1


def test_a_log_alone_gives_no_paths_and_says_to_train_again():
    model = model_of("rnn-ode-servers")
    with pytest.raises(InputError, match="Train it again for paths of events"):
        model.forecast(model.example(), paths=2)


def test_more_draws_than_the_graph_can_hold_are_refused(monkeypatch):
    # 1,000 draws of 2 variables, and 250 of 4 types in 4 cells, for 6 steps.
    model = model_of("rnn-ode-greenhouses")
    monkeypatch.setattr("eventcast.forecasters.legacy.forecaster.MOST_NUMBERS", 35_999)
    with pytest.raises(InputError, match="would take 36,000 numbers") as refusal:
        model.forecast(model.example(), samples=1000)
    assert refusal.value.pointer == "/samples"
