"""Small models trained on processes whose answers are known."""

import numpy as np
import pandas as pd
import pytest

import eventcast
from tests.support.worlds import QUICK, at, outage_rate, plant, reply_at, trained

VAE_ALONE = QUICK | {"members": 0, "width": 16, "embedding": 8, "responses": False}


def crps(engine):
    return engine.manifest.validation["scores"]["crps/load"]["model"]


def quantiles(reply, name):
    return np.array(list(reply["series"]["values"][name]["quantiles"].values()))


@pytest.mark.parametrize("model", [QUICK, VAE_ALONE | {"ode_steps": 3, "vae_epochs": 5}], ids=["direct", "ode-alone"])
def test_an_inhomogeneous_poisson_intensity_is_recovered(tmp_path, model):
    rng, hours = np.random.default_rng(0), 24 * 150
    candidates = rng.uniform(0, hours, rng.poisson(2.4 * hours))
    events = pd.DataFrame({"time": at(candidates[rng.uniform(0, 0.24, len(candidates)) < outage_rate(candidates)])})
    engine = trained(tmp_path / "m", None, events, model, family="rnn-ode", step="1h", context=24, horizon=12)
    errors = []
    for origin in range(hours - 48, hours - 24, 5):
        rate = reply_at(engine, None, events, at(origin), resolution=1)["intensity"]["types"]["event"]["mean"]
        errors.append(rate - 10 * outage_rate(origin + np.arange(12) + 0.5))
    # The true rate swings by 1.08 around 1.2, so a flat one would miss by 0.69.
    assert np.abs(errors).mean() < 0.15


@pytest.mark.parametrize("model", [QUICK, VAE_ALONE | {"vae_epochs": 14}], ids=["direct", "encoders-alone"])
def test_where_an_event_shifts_the_series_the_model_with_events_clearly_wins(tmp_path, model):
    options = {"family": "vsmhn", "context": 24, "horizon": 2, "refit": False}
    informed = trained(tmp_path / "with", *plant(120), model, **options)
    blind = trained(tmp_path / "without", *plant(120), model | {"events_in": False}, **options)
    assert crps(informed) < 0.7 * crps(blind)


def test_a_periodic_log_goes_on_at_its_period(tmp_path):
    events = pd.DataFrame({"time": at(np.arange(300) * 7.3)})
    engine = trained(tmp_path / "m", None, events, family="rnn-ode", step="1h", context=48, horizon=18)
    reply = reply_at(engine, None, events, at(2000), min_probability=0.5)
    found = [(pd.Timestamp(event["time"]) - at(0)) / pd.Timedelta("1h") for event in reply["events"]]
    np.testing.assert_allclose(found, np.array([274, 275, 276]) * 7.3, atol=0.4)


def test_a_random_walk_gets_bands_that_widen_as_they_should_and_paths_that_wander(tmp_path):
    series = pd.DataFrame({"time": at(np.arange(6000)), "x": np.random.default_rng(0).normal(size=6000).cumsum()})
    engine = trained(tmp_path / "m", series, context=48, horizon=9)
    replies = [reply_at(engine, series, None, at(hour), paths=200) for hour in range(5000, 6000, 100)]
    widths = np.mean([np.ptp(quantiles(reply, "x"), axis=0) for reply in replies], axis=0)
    np.testing.assert_allclose(widths, 2 * 1.645 * np.sqrt(np.arange(1, 10)), rtol=0.2)
    assert engine.manifest.validation["scores"]["cover80/x"]["model"] == pytest.approx(0.8, abs=0.04)
    assert np.mean([np.diff(reply["series"]["values"]["x"]["paths"]).std() for reply in replies]) == pytest.approx(
        1, abs=0.25
    )


@pytest.fixture(scope="module")
def shops(tmp_path_factory):
    """Ids of very different size. Sales follow a known price, and jump by a promotion's value in the hour after it."""
    rng, hours, series, events = np.random.default_rng(0), np.arange(500), [], []
    for shop, size in enumerate([1, 3, 10, 100, 1000, 30]):
        price, starts = rng.normal(size=500), np.flatnonzero(rng.random(499) < 0.06)
        value, boost = rng.uniform(2, 6, len(starts)), np.zeros(500)
        boost[starts + 1] = value
        sales = size * (20 - 2 * price + boost + rng.normal(0, 0.3, 500))
        columns = {"sales": sales, "returns": rng.poisson(0.4, 500), "price": price}
        series.append(pd.DataFrame({"id": f"s{shop}", "time": at(hours), **columns}))
        events.append(pd.DataFrame({"id": f"s{shop}", "time": at(starts + 0.5), "type": "promotion", "value": value}))
    out = tmp_path_factory.mktemp("shops") / "m"
    options = {"context": 24, "horizon": 4, "planned": ("promotion",), "covariates": ("price",)}
    trained(out, pd.concat(series[:-1]), pd.concat(events[:-1]), QUICK | {"epochs": 16, "direct_width": 32}, **options)
    model, unseen = eventcast.load(out), series[-1][:28].copy()
    unseen.loc[24:, ["sales", "returns"]] = np.nan
    unseen.loc[24:, "price"] = [0, 0, 1, 0]
    past = events[-1][events[-1].time <= at(23)]

    def forecast(*planned, **fields):
        rows = [{"id": "s5", "time": at(hour), "type": "promotion", "value": value} for hour, value in planned]
        return model.forecast(unseen, pd.concat([past, *([pd.DataFrame(rows)] if rows else [])]), **fields)

    return forecast


def test_an_unseen_id_follows_its_covariate(shops):
    np.testing.assert_allclose(quantiles(shops(), "sales")[2] / 30, [20, 20, 18, 20], atol=0.7)


@pytest.mark.parametrize("value", [2.5, 5.5])
def test_a_planned_event_moves_its_step_by_its_value(shops, value):
    lift = (quantiles(shops((24.5, value)), "sales")[2] - quantiles(shops(), "sales")[2]) / 30
    np.testing.assert_allclose(lift, [0, value, 0, 0], atol=1.0)


def test_counts_near_zero_stay_whole_and_never_go_negative(shops):
    part = shops(paths=200)["series"]["values"]["returns"]
    assert set(np.ravel(part["paths"])) <= set(range(8))
    assert part["quantiles"]["0.25"] == [0] * 4
    assert np.mean(part["mean"]) == pytest.approx(0.4, abs=0.15)


def test_a_path_resets_if_and_only_if_it_holds_a_failure(tmp_path):
    rng, wear, failures = np.random.default_rng(0), [10.0], []
    for hour in range(1, 5000):
        if fails := rng.random() < np.exp((wear[-1] - 70) / 5):
            failures.append(hour - rng.random())
        wear.append(10 if fails else wear[-1] + 2 + rng.normal(0, 0.3))
    series = pd.DataFrame({"time": at(np.arange(5000)), "wear": wear})
    events = pd.DataFrame({"time": at(failures), "type": "failure"})
    model = QUICK | {"variants": ["global"], "epochs": 14, "direct_width": 32, "vae_epochs": 4}
    engine = trained(tmp_path / "m", series, events, model, context=48, horizon=8)
    resets, failed = [], []
    for hour in range(4800, 4900, 3):
        reply = reply_at(engine, series, events, at(hour), paths=100)
        paths = np.array(reply["series"]["values"]["wear"]["paths"])
        resets.append((np.diff(paths, prepend=wear[hour]) < -20).any(1))
        failed.append([bool(path) for path in reply["event_paths"]])
        assert np.mean(failed[-1]) == pytest.approx(reply["counts"]["failure"]["at_least_one"], abs=0.12)
    assert 0.15 < np.mean(failed) < 0.5
    assert np.mean(np.equal(resets, failed)) > 0.9


def test_events_since_the_last_measurement_count(tmp_path):
    rng = np.random.default_rng(0)
    bursts = np.repeat(rng.uniform(0, 3000, 150), 10) + rng.exponential(1.0, 1500)
    recent = np.bincount(np.ceil(bursts).astype(int), minlength=3100)[:3000]
    series = pd.DataFrame({"time": at(np.arange(3000)), "queue": 5 * recent + rng.normal(0, 1, 3000)})
    events = pd.DataFrame({"time": at(bursts), "type": "call"})
    engine = trained(tmp_path / "m", series, events, QUICK | {"epochs": 10}, context=24, horizon=3)
    quiet = next(hour for hour in range(2800, 3000) if not recent[hour - 8 : hour + 1].any())
    earlier = bursts[(bursts > quiet - 24) & (bursts <= quiet)]

    def reply_after(hours):
        calls = [{"time": at(hour).isoformat(), "type": "call"} for hour in hours]
        return reply_at(engine, series, events, at(quiet), origin=at(quiet + 0.8).isoformat(), events=calls)

    before, after = reply_after(earlier), reply_after([*earlier, *(quiet + np.array([0.3, 0.4, 0.5, 0.7]))])
    # The four calls add 20. A model this small is out by about 2, either way, from one seed to the next.
    assert quantiles(after, "queue")[2, 0] - quantiles(before, "queue")[2, 0] == pytest.approx(20, abs=3.5)
    assert after["counts"]["call"]["mean"] > 2 * before["counts"]["call"]["mean"]


def test_a_peak_that_training_held_only_once_is_expected_a_year_later(tmp_path):
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-09-05", periods=60, freq="7D")
    sales = rng.normal(100, 2, (8, 60)) + 60 * (np.arange(60) == 11)
    series = pd.DataFrame({"id": np.repeat([*"abcdefgh"], 60), "time": np.tile(weeks, 8), "sales": sales.ravel()})
    engine = trained(tmp_path / "m", series, None, QUICK | {"epochs": 2}, horizon=6, refit=False)
    median = quantiles(reply_at(engine, series, None, weeks[-1]), "sales")[2]
    np.testing.assert_allclose(median, [100, 100, 100, 160, 100, 100], rtol=0.12)
