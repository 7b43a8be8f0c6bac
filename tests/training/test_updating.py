"""`update`, on a model trained here and on the bundles of the release."""

import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from typer.testing import CliRunner

import eventcast
from eventcast.bundle.manifest import Bundle, id_digest
from eventcast.bundle.store import read_bundle
from eventcast.bundle.versions import roll_back
from eventcast.engine.engine import Engine
from eventcast.evaluation import validation
from eventcast.io import ReadOptions, read_dataset
from eventcast_cli.main import app
from eventcast_training import updating
from eventcast_training.plausibility import checked
from eventcast_training.stage import Schedule, Stage
from eventcast_training.unseen import NotUpdatedError, unseen_by
from eventcast_training.warm import emphasising, warm_start
from tests.bundles import data
from tests.bundles.cases import BUNDLES
from tests.support.worlds import QUICK, START, at, plant

SERIES, EVENTS = plant(44)
TRAINED = at(30 * 24)
OPTIONS = {"planned": "repair", "holidays": "US", "units": {"load": "MW"}, "description": "Plant", "example": False}


def until(end, *frames):
    return [frame[frame["time"] < end] for frame in frames or (SERIES, EVENTS)]


@pytest.fixture(scope="module", autouse=True)
def few_windows():
    with mock.patch.multiple(validation, FORECAST_EFFORT=0.015, NEXT_EVENT_EFFORT=0.05):
        yield


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    out = tmp_path_factory.mktemp("original") / "m"
    model = QUICK | {"windows": 1500, "adapt": False}
    eventcast.train(*until(TRAINED), out=out, context=48, horizon=6, model=model, refit=False, quiet=True, **OPTIONS)
    return out


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "m")


def test_a_new_type_is_learned_and_every_option_is_kept(folder, original, capsys):
    # From the end of training, a surge adds 60 to the load from two to five hours later.
    surges = np.sort(np.random.default_rng(0).choice(np.arange(30 * 24, 44 * 24 - 6), 40, replace=False))
    since = np.arange(len(SERIES))[:, None] - surges
    series = SERIES.assign(load=SERIES["load"] + 60 * ((since >= 2) & (since <= 5)).sum(1))
    events = pd.concat([EVENTS, pd.DataFrame({"time": at(surges), "type": "surge"})])
    result = eventcast.update(folder, series, events)
    assert "learning the new event types 'surge'" in capsys.readouterr().out
    assert result.published
    assert "by CRPS of load and counts' CRPS" in result.reason

    old, new = read_bundle(original), read_bundle(folder)
    changing = {"version", "event_types", "effects", "components"}
    before, after = eventcast.load(original).describe(), result.model.describe()
    assert {name for name in after if after[name] != before[name]} == changing
    assert after["event_types"] == ["outage", "surge", "repair"]
    assert (new.manifest.settings, new.manifest.updated_from) == (old.manifest.settings, old.version)
    assert "example.json" not in new.files
    [surge] = [effect for effect in new.manifest.effects if (effect.type, effect.target) == ("surge", "load")]
    assert np.interp(3, surge.lags, surge.values) == pytest.approx(60, rel=0.2)
    # Of 14 new days it learned from three quarters, and was judged on the rest alone.
    [learned] = new.manifest.trained_until.values()
    assert pd.Timestamp(learned, unit="us") == pd.Timestamp(result.comparison["from"]) == at(44 * 24 - 85)
    assert roll_back(folder) == old


def test_a_worse_result_is_not_published_and_the_status_says_so(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    # In the rows to learn from, outages seem to raise the load. In the latest, all is as before.
    misleading = SERIES["time"].between(TRAINED, at(40 * 24))
    series = SERIES.assign(load=SERIES["load"].mask(misleading, 400 - SERIES["load"]))
    for name, frame in (("series", series), ("events", EVENTS)):
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    before = sorted(tmp_path.rglob("*"))
    words = ["update", str(folder), f"--series={tmp_path}/series.csv", f"--events={tmp_path}/events.csv"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 3
    assert "worse than the present model by CRPS of load" in result.output
    assert sorted(tmp_path.rglob("*")) == before


def test_rows_that_even_the_update_cannot_forecast_are_refused(folder, original):
    series = changed(lambda load: 500 + 3 * (load.to_numpy()[::-1] - 190))[0]
    result = eventcast.update(folder, series, EVENTS, quiet=True)
    assert "even after learning from them, the typical error for 'load'" in result.reason
    assert (result.published, read_bundle(folder)) == (False, read_bundle(original))


def changed(change, since=TRAINED):
    return SERIES.assign(load=SERIES["load"].where(SERIES["time"] < since, change(SERIES["load"]))), EVENTS


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (until(TRAINED), "no rows that the model has not learned from"),
        (until(at(30 * 24 + 4)), "has 4 new steps, and an update needs 5"),
        (changed(lambda load: 1000 * load), "'load' is stuck, or far from all its earlier values, in 336 rows"),
        (changed(lambda load: load / 1000), "in 336 rows from 2024-01-31T00:00:00"),
        (changed(lambda load: load / 1000, START), "in 336 rows"),
        (changed(lambda load: -load), "in 336 rows"),
        (changed(lambda load: 200.0), "in 336 rows"),
        (changed(lambda load: 0.0, at(43 * 24)), "in 24 rows from 2024-02-13T00:00:00, where it is 0"),
        (changed(np.random.default_rng(0).permutation), "'load' have lost the pattern"),
        ((SERIES, *until(TRAINED, EVENTS)), "they have 0 events in 84 steps"),
        ((SERIES, pd.concat([EVENTS, EVENTS[EVENTS["time"] > TRAINED]])), "repeat the one before exactly"),
    ],
)
def test_no_learning_begins_on_too_few_or_broken_rows(folder, original, tables, reason, monkeypatch):
    monkeypatch.setattr(updating, "_learned", pytest.fail)
    result = eventcast.update(folder, *tables)
    assert reason in result.reason
    assert (result.published, read_bundle(folder)) == (False, read_bundle(original))


def plausible(engine, series, events):
    dataset = read_dataset(series, events, ReadOptions.for_model(engine.card))
    return checked(unseen_by(engine, dataset), engine.spec).dataset


def test_real_growth_passes_and_an_old_broken_day_is_left_out(original):
    engine = Engine.open(original)
    series, events = changed(lambda load: 2 * load)
    series.loc[32 * 24 : 33 * 24 - 1, "load"] *= 1000
    [history] = plausible(engine, series, events).histories
    assert np.flatnonzero(np.isnan(history.series.values)).tolist() == list(range(32 * 24, 33 * 24))


def test_a_zero_that_is_usual_in_each_id_is_broken_in_all_at_once(original):
    bundle, rng = read_bundle(original), np.random.default_rng(0)
    spec = bundle.manifest.spec.changed(variables=(bundle.manifest.spec.variables[0].changed(lowest=0),))
    ends = {id_digest(f"s{n}"): TRAINED.value // 1000 for n in range(20)}
    engine = Engine("m", Bundle.of(bundle.manifest.changed(spec=spec, trained_until=ends), bundle.files))
    shops = [SERIES.assign(id=f"s{n}", load=SERIES["load"] * (rng.random(len(SERIES)) < 0.7)) for n in range(20)]
    series = pd.concat(shops, ignore_index=True)
    plausible(engine, series, EVENTS)
    series.loc[series["time"] == series["time"].max(), "load"] = 0
    with pytest.raises(NotUpdatedError, match="in 20 rows"):
        plausible(engine, series, EVENTS)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ((SERIES[SERIES["time"] >= TRAINED], EVENTS), {}, "at least 360 of the steps.*give the history"),
        ((SERIES, None), {}, "events of the model's types.*with events="),
        ((None, EVENTS), {}, "trained on a series; give series="),
        ((SERIES, EVENTS), {"planned": "outage"}, "knows as unplanned"),
        ((SERIES, EVENTS), {"planned": "fair"}, "planned= names 'fair'"),
    ],
)
def test_what_an_update_cannot_use_is_named(folder, tables, options, message):
    with pytest.raises(eventcast.InputError, match=message):
        eventcast.update(folder, *tables, **options)


def test_a_bundle_of_format_1_is_told_to_train_again(tmp_path):
    folder = shutil.copytree(BUNDLES / "v1" / "wgp-ln", tmp_path / "m")
    with pytest.raises(eventcast.BundleError, match=r"format 1.*train it again"):
        eventcast.update(folder, events=data.cafes()[1])


def continued(frame, length):
    """Its last stretch happens once more."""
    if frame is None:
        return None
    clock = "step" if "step" in frame else "time"
    again = frame[frame[clock] > frame[clock].max() - length]
    return pd.concat([frame, again.assign(**{name: again[name] + length for name in {clock, "end"} & set(frame)})])


def with_juice(log):
    late = log["time"] > log["time"].max() - pd.Timedelta(days=7)
    return log.assign(type=log["type"].mask(late & (log["value"] == 3), "juice"))


def with_a_new_house(series):
    house = series[series["id"] == "west"].assign(id="north", glass="triple")
    return pd.concat([series, house])


@pytest.mark.parametrize(
    ("name", "source", "length", "novelty"),
    [
        ("rnn-ode-greenhouses", data.greenhouses, pd.Timedelta(days=3), "category"),
        ("rnn-ode-oscillator", data.oscillator, 96, None),
        ("rnn-ode-servers", data.servers, pd.Timedelta(hours=10), None),
        ("dualtpp-cafes", data.cafes, pd.Timedelta(days=7), "type"),
        ("fd-dir-cafes", data.cafes, pd.Timedelta(days=7), "type"),
        ("fd-dir-pp-cafes", data.cafes, pd.Timedelta(days=7), None),
        ("wgp-ln-cafes", data.cafes, pd.Timedelta(days=7), None),
    ],
)
def test_each_family_of_the_release_goes_on_from_its_weights(name, source, length, novelty, tmp_path, monkeypatch):
    folder = shutil.copytree(BUNDLES / "v2" / name, tmp_path / name)
    series, events = (continued(frame, length) for frame in source())
    if novelty == "type":
        events = with_juice(events)
    elif novelty == "category":
        series = with_a_new_house(series)
    old, judge = read_bundle(folder), updating._judged
    monkeypatch.setattr(updating, "_judged", judge if novelty == "type" else lambda *_: "")  # a tie may go either way
    result = eventcast.update(folder, series, events)
    assert result.published, result.reason
    new = read_bundle(folder).manifest
    assert new.settings.items() >= old.manifest.settings.items()
    assert all(new.trained_until[key] > end for key, end in old.manifest.trained_until.items())
    for key, entry in result.comparison["against"]["scores"].items():
        if key.startswith(("crps", "count_crps", "log_loss")):
            assert entry["model"] < (1.5 if novelty == "category" else 1.15) * entry["baseline"]["value"], key
    card = result.model.describe()
    assert ("juice" in card["event_types"]) == (novelty == "type")
    assert ("triple" in card["categories"].get("glass", ())) == (novelty == "category")
    assert len(new.trained_until) == len(old.manifest.trained_until) + (novelty == "category")


@pytest.mark.parametrize(
    ("stored", "slope", "steps"), [([[2.9]], 2.9, 40), ([[-50.0]], 1.0, 80), ([[2.9, 2.9]], 1.0, 80)]
)
def test_stored_weights_are_used_only_if_they_fit_and_help(stored, slope, steps):
    network = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.ones_(network.weight)
    stage = Stage(
        "line",
        network,
        lambda rng: rng.normal(size=(8, 1)).astype("f"),
        lambda network, x: (network(x) - 3 * x).square().mean(),
        Schedule(batches=20),
    )
    schedule = warm_start(stage, {"weight": torch.tensor(stored)}, best_epoch=10).schedule
    assert (network.weight.item(), schedule.epochs * schedule.batches) == (pytest.approx(slope), steps)


@pytest.mark.parametrize(("new", "repeats"), [(0, 1), (1, 8), (10, 3), (60, 1)])
def test_new_examples_are_repeated_up_to_a_quarter_of_all(new, repeats):
    counts = np.bincount(emphasising(np.arange(104) < new))
    assert counts.tolist() == [repeats] * new + [1] * (104 - new)
