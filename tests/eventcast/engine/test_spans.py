"""Spans, low thresholds and the first event, against closed forms and against counting in the paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eventcast
from eventcast import InputError
from eventcast.distributions.law import EventLaw, TypeLaw
from eventcast.distributions.process import EventProcess
from tests.bundles.replay import FOLDERS

AUTO = eventcast.load("auto")
LEVELS = np.array([0.1, 0.5, 0.9])
DAYS = pd.date_range("2023-01-02", periods=600)


def daily(values, **fields):
    return AUTO.forecast(pd.DataFrame({"time": DAYS, "y": values}), quantiles=[0.1, 0.9], **fields)


def width(figure):
    return np.subtract(figure["quantiles"]["0.9"], figure["quantiles"]["0.1"])


@pytest.mark.parametrize(("walks", "most"), [(False, 0.5), (True, 1)])
def test_a_sums_band_holds_and_is_narrower_than_the_sum_of_the_bands(walks, most):
    """Over nine steps it is a third as wide for white noise, and 0.87 as wide for a random walk."""
    held, ratios = [], []
    for seed in range(60):
        shocks = np.random.default_rng(seed).normal(size=len(DAYS) + 9)
        past, future = np.split(shocks.cumsum() if walks else shocks, [len(DAYS)])
        reply = daily(past, horizon=9, spans=[{"statistic": "sum"}])
        total, steps = reply["spans"][0]["values"]["y"], reply["series"]["values"]["y"]
        assert total["mean"] == pytest.approx(sum(steps["mean"]), abs=1e-3)
        held.append(total["quantiles"]["0.1"] <= future.sum() <= total["quantiles"]["0.9"])
        ratios.append(width(total) / width(steps).sum())
    assert 0.7 <= np.mean(held) <= 0.92
    assert most - 0.2 < np.mean(ratios) < most


@pytest.mark.parametrize("name", ["v2/rnn-ode-greenhouses", "v1/rnn-ode-greenhouses"])
def test_spans_and_low_thresholds_are_what_the_paths_give(name):
    model = eventcast.load(FOLDERS[name])
    spans = [{"statistic": statistic, "first": 2, "every": 3} for statistic in ("sum", "mean", "max", "min")]
    reply = model.forecast(model.example(), spans=spans, below={"heat": [1], "moths": [2]}, paths=1000)
    times = reply["series"]["times"]
    assert [(span["start"], span["end"]) for span in reply["spans"][:2]] == [(times[0], times[3]), (times[3], times[5])]
    for variable, part in reply["series"]["values"].items():
        paths, [below] = np.array(part["paths"]), part["below"]
        assert below["by_step"] == pytest.approx((paths < below["value"]).mean(0), abs=2e-3)
        assert below["any_step"] == pytest.approx((paths < below["value"]).any(1).mean(), abs=2e-3)
        for span in reply["spans"]:
            drawn, figure = (
                getattr(np, span["statistic"])(paths[:, span["first"] - 1 : span["last"]], 1),
                span["values"][variable],
            )
            assert figure["mean"] == pytest.approx(drawn.mean(), abs=0.05)
            assert figure["quantiles"]["0.75"] == pytest.approx(np.quantile(drawn, 0.75, method="hazen"), abs=1e-4)
    assert len(reply.to_frame("span").query("name == 'heat'")) == 8


def test_a_meters_spans_are_of_its_rises():
    rises = np.random.default_rng(0).normal(10, 0.05, len(DAYS)) + 4 * (DAYS.day_of_week == 5)
    reply = daily(
        5000 + rises.cumsum(), cumulative=["y"], horizon=7, spans=[{"statistic": "sum"}, {"statistic": "max"}]
    )
    total, highest = (span["values"]["y"]["mean"] for span in reply["spans"])
    assert (total, highest) == pytest.approx((74, 14), rel=0.01)


def poisson(*rates, offset=0.0):
    curves = np.outer(rates, np.ones(24 * 4))[None] / 4
    return EventProcess(EventLaw(types=(TypeLaw(),) * len(rates)), curves, 24, offset)


@pytest.mark.parametrize("offset", [0, 0.4])
@pytest.mark.parametrize("rate", [0.01, 0.3, 500])
def test_a_poisson_processs_first_event_is_exponential(rate, offset):
    by_step, positions = poisson(rate, offset=offset).first_events(LEVELS)
    wait = stats.expon(offset, 1 / rate)
    np.testing.assert_allclose(by_step[0], wait.cdf(np.arange(1, 25)), atol=1e-9)
    np.testing.assert_allclose(positions[:, 0], np.where(wait.ppf(LEVELS) <= 24, wait.ppf(LEVELS), np.inf), rtol=1e-6)


def test_poisson_counts_in_a_span_are_poisson_alone_and_together():
    by_type, together = poisson(0.1, 2.0).counts_between(8, 16, LEVELS)
    assert by_type.quantiles.T.tolist() == [stats.poisson(mean).ppf(LEVELS).tolist() for mean in (0.8, 16)]
    assert together.quantiles[:, 0].tolist() == stats.poisson(16.8).ppf(LEVELS).tolist()
    assert by_type.at_least_one[0] == pytest.approx(1 - np.exp(-0.8))


@pytest.mark.parametrize("name", ["v2/rnn-ode-greenhouses", "v2/dualtpp-cafes"])
def test_counts_by_span_and_the_first_event_are_what_the_paths_give(name):
    model = eventcast.load(FOLDERS[name])
    reply = model.forecast(model.example(), spans=[{"statistic": "sum", "first": 2}], paths=1000, quantiles=[0.2, 0.8])
    [span], events = reply["spans"], reply.to_frame("event_path")
    inside = events[events["time"] > pd.Timestamp(span["start"])]
    for kind, count in (span["counts"] | {"": span["all_events"]}).items():
        drawn = np.bincount(inside["path"][inside["name"].str.startswith(kind)], minlength=1000)
        assert count["mean"] == pytest.approx(drawn.mean(), rel=0.05, abs=0.02)
        assert list(count["quantiles"].values()) == pytest.approx(np.quantile(drawn, [0.2, 0.8]), abs=1)
    chances, firsts = reply.to_frame("count_by_step"), reply.to_frame("first_event").dropna(subset="time")
    assert len(firsts)
    for row in pd.concat([chances, firsts]).itertuples():
        earlier = [
            events["path"][(events["name"] == row.name) & by].nunique() / 1000
            for by in (events["time"] < row.time, events["time"] <= row.time)
        ]
        assert earlier[0] - 0.04 <= row.probability <= earlier[1] + 0.04


@pytest.mark.parametrize("name", ["auto", FOLDERS["v2/rnn-ode-mill"]], ids=["auto", "trained"])
def test_the_paths_of_separate_ids_are_unrelated(name):
    rng = np.random.default_rng(0)
    series = pd.concat(pd.DataFrame({"id": n, "time": DAYS[:99], "output": rng.normal(80, 4, 99)}) for n in range(6))
    replies = eventcast.load(name).forecast_many(series, paths=400, workers=1)
    first_steps = [np.array(reply["series"]["values"]["output"]["paths"])[:, 0] for reply in replies]
    assert np.abs(stats.spearmanr(first_steps, axis=1).statistic - np.eye(6)).max() < 0.17


@pytest.mark.parametrize(
    ("bundle", "fields", "pointer"),
    [
        ("v2/rnn-ode-mill", {"spans": [{"statistic": "sum", "last": 6}]}, "/spans/0/last"),
        ("v2/rnn-ode-mill", {"spans": [{"statistic": "sum", "first": 4}], "horizon": 3}, "/spans/0/first"),
        ("v2/rnn-ode-mill", {"below": {"input": [1]}}, "/below/input"),
        ("v2/dualtpp-cafes", {"spans": [{"statistic": "max"}]}, "/spans/0/statistic"),
        ("v1/dualtpp-cafes", {"spans": [{"statistic": "sum"}]}, "/spans"),
    ],
)
def test_what_cannot_be_given_is_refused(bundle, fields, pointer):
    model = eventcast.load(FOLDERS[bundle])
    with pytest.raises(InputError) as refusal:
        model.forecast(model.example(), **fields)
    assert refusal.value.pointer == pointer
