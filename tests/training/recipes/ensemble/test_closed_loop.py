"""The closed loop, on machines whose risks are known."""

from shutil import copytree

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast_training.recipes.ensemble.sharing import SHARES, _posterior_means
from tests.support.worlds import QUICK, at

LOOP = QUICK | {"width": 16, "vae_epochs": 20, "windows": 12_000, "epochs": 2, "samples": 64}
HORIZON, GROWTH = 16, 0.05


def hazard(wear):
    return np.minimum(0.05 * np.exp(5 * (wear - 2)), 1)


def true_risk(wear, service=None):
    """Wear grows steadily, so the chance of no failure is a product."""
    steps = np.arange(1, HORIZON + 1)
    wears = wear + GROWTH * steps if service is None else np.where(steps < service, wear + GROWTH * steps, 0)
    return 1 - np.prod(1 - hazard(wears))


def fleet(machines=12, hours=1500):
    rng, names = np.random.default_rng(0), np.array([f"m{index}" for index in range(machines)])
    wear, readings, log = rng.uniform(0, 2, machines), [], []
    for hour in range(hours):
        serviced = rng.random(machines) < 0.01
        wear = (wear + GROWTH) * ~serviced
        failed = rng.random(machines) < hazard(wear)
        wear = wear * ~failed
        readings.append(5 + wear + rng.normal(0, 0.01, machines))
        log += [(name, hour, kind) for kind, hit in (("service", serviced), ("failure", failed)) for name in names[hit]]
    times = at(np.arange(hours)).repeat(machines)
    series = pd.DataFrame({"id": np.tile(names, hours), "time": times, "vibration": np.concatenate(readings)})
    events = pd.DataFrame(log, columns=["id", "time", "type"])
    return series, events.assign(time=at(events.time))


def worn(wear):
    """A machine that has run without a stop since its last failure."""
    hours = np.arange(-round(wear / GROWTH), 1)
    series = pd.DataFrame({"time": at(2000 + hours), "vibration": 5 + wear + GROWTH * hours})
    return series, pd.DataFrame({"time": at(2000 + hours[:1]), "type": "failure"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, (series, events) = tmp_path_factory.mktemp("loop") / "m", fleet()
    options = {"context": 32, "horizon": HORIZON, "planned": ["service"], "max_minutes": 600}
    eventcast.train(
        series[series.time < at(1400)], events[events.time < at(1400)], out=out, model=LOOP, quiet=True, **options
    )
    return out


@pytest.fixture(scope="module")
def model(folder):
    return eventcast.load(folder)


def test_validation_gives_it_the_risk_and_the_card_says_so(model):
    components = model.describe()["components"]
    assert components["generative"]["events"]["failure"] > 0.8
    assert sum(own["series"].get("vibration", 0) for own in components.values()) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("wear", [0.5, 1.0, 1.3, 1.8])
def test_the_risk_and_what_a_service_does_to_it_are_the_true_ones(model, wear):
    plan = {"add_events": [{"time": str(at(2004)), "type": "service"}]}
    reply = model.forecast(*worn(wear), scenarios={"service": plan})
    assert reply["counts"]["failure"]["at_least_one"] == pytest.approx(true_risk(wear), abs=0.08)
    serviced = reply["scenarios"]["service"]["counts"]["failure"]["at_least_one"]
    assert serviced == pytest.approx(true_risk(wear, 4), abs=0.05)


def test_a_path_is_reset_by_its_own_failure_and_the_paths_have_the_stated_chance(model):
    reply = model.forecast(*worn(1.4), paths=500)
    ends = np.array(reply["series"]["values"]["vibration"]["paths"])[:, -1]
    failed = np.array([bool(path) for path in reply["event_paths"]])
    assert failed.mean() == pytest.approx(reply["counts"]["failure"]["at_least_one"], abs=0.02)
    assert np.mean((ends < 6.2) == failed) > 0.9


def test_an_update_goes_on_from_the_stored_loop(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("eventcast_training.updating._judged", lambda *_: "")  # a toss-up, as both are right
    copy = copytree(folder, tmp_path / "m")
    eventcast.update(copy, *fleet(), quiet=True)
    updated = eventcast.load(copy)
    assert updated.describe()["version"] != eventcast.load(folder).describe()["version"]
    assert updated.forecast(*worn(1.3))["counts"]["failure"]["at_least_one"] == pytest.approx(true_risk(1.3), abs=0.08)


def test_a_drawn_outage_lasts_in_its_path_for_about_as_long_as_they_do(tmp_path):
    rng, days = np.random.default_rng(0), 4000
    starts = np.cumsum(10 + rng.geometric(1 / 20, days // 35))
    is_out = np.zeros(days, bool)
    is_out[(starts[:, None] + np.arange(6)).ravel()] = True
    series = pd.DataFrame(
        {"time": at(24 * np.arange(days)), "sales": np.where(is_out, 10, 100) + rng.normal(0, 2, days)}
    )
    events = pd.DataFrame({"time": at(24 * starts), "end": at(24 * (starts + 6)), "type": "outage"})
    series = series[: starts[-1] + 25]
    model = eventcast.train(
        series,
        events,
        out=tmp_path / "m",
        context=28,
        horizon=14,
        model=LOOP | {"members": 0, "vae_epochs": 8, "epochs": 1},
        quiet=True,
        refit=False,
    )
    reply = model.forecast(series, events, paths=400)
    paths, times = np.array(reply["series"]["values"]["sales"]["paths"]), reply["series"]["times"]
    firsts = [(row, times.index(path[0]["time"])) for row, path in enumerate(reply["event_paths"]) if len(path) == 1]
    since = np.median([paths[row, day : day + 10] for row, day in firsts if day < 5], 0)
    assert since[:4].max() < 40
    assert since[8:].min() > 80


@pytest.mark.parametrize(
    ("support", "least", "most"),
    [(8 * SHARES, 1, 1), (-8 * SHARES, 0, 0), (0 * SHARES, 0, 0), (200 * SHARES * (0.6 - SHARES), 0.28, 0.32)],
    ids=["better", "worse", "no evidence", "best mixed"],
)
def test_its_share_follows_the_evidence(support, least, most):
    assert least <= _posterior_means(support[None], np.array([True]))[0] <= most
