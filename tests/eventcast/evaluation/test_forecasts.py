import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

from eventcast.bundle.manifest import id_digest
from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.data.spec import EventType, Jump
from eventcast.distributions.distribution import Distribution
from eventcast.errors import InputError
from eventcast.evaluation import asking
from eventcast.evaluation.run import backtest
from eventcast.evaluation.validation import validation_summary
from tests.support.backtest import (
    START,
    codes_of,
    dataset,
    history,
    hour,
    normal,
    scripted,
    steady,
    values_of,
)


def white(rows, seed=0):
    return np.random.default_rng(seed).normal(size=rows)


def origins(result):
    return [(origin - START) / HOUR for _, origin in result.outcome.origins]


def test_the_true_distribution_gets_its_closed_form_scores():
    summary = backtest(scripted(normal, horizon=24), dataset(history(white(4000))), hour(400), stride=25).summary
    ours, naive = values_of(summary), values_of(summary, "baseline")
    assert ours["crps/y"] == pytest.approx(1 / math.sqrt(math.pi), rel=0.03)
    assert naive["crps/y"] == pytest.approx(math.sqrt(2 / math.pi), rel=0.06)
    assert (ours["rmse/y"], ours["cover80/y"], ours["calibration_r2/y"]) == pytest.approx((1, 0.8, 1), abs=0.03)
    assert summary["scores"]["crps/y"]["baseline"]["verdict"] == "better"
    assert (summary["scores"]["crps/y"]["without_events"], summary["warnings"]) == (None, [])


@pytest.mark.parametrize(
    ("step", "clock", "hours"),
    [
        ("250ms", Clock(), 1 / 14_400),
        ("1h", Clock("Europe/Paris"), 1),
        ("1d", Clock("Europe/Paris"), 24),
        ("1bd", Clock(), 24 * 7 / 5),
        ("1w", Clock("+05:30"), 168),
        ("1mo", Clock("America/New_York"), 730.5),
        ("1s", Clock(numbered=True), 1),
    ],
)
def test_an_oracle_scores_perfectly_on_every_clock(step, clock, hours):
    def oracle(query):
        last = query.track.values[23, 0]
        ahead = [at for at in (0.5, 1.5, 2.5, 3.5) if (last + at) % 3 == 0.5]
        events = steady(query, [1 / 3], ahead, [0] * len(ahead), [0.9] * len(ahead))
        return normal(query, last + np.arange(1, 5), 0, events=events)

    engine = scripted(oracle, types=("a",), step=step, timezone=clock.timezone, numbered=clock.numbered)
    events, start = [(at + 0.5, "a") for at in range(0, 100, 3)], START + 88 * DAY  # the clocks change on day 90
    data = dataset(history(np.arange(100), events, types=("a",), step=step, clock=clock, start=start), clock=clock)
    scores = values_of(backtest(engine, data, stride=2).summary)
    assert (scores["crps/y"], scores["event_ap"], scores["timing_error_1"]) == pytest.approx((0, 1, 0), abs=1e-4)
    assert scores["log_likelihood"] == pytest.approx(4 / 3 * (math.log(1 / 3 / hours) - 1), rel=0.02)


def test_the_model_is_sent_nothing_after_the_origin_but_plans_and_covariates():
    engine = scripted(lambda q: normal(q, events=steady(q, [1])), types=("a",), planned=("p",), covariates=("c",))
    events = [(at, kind) for at in range(60) for kind in "ap"]
    data = dataset(history(np.ones((60, 2)), events, names=("c", "y"), types=("a", "p")))
    summary = backtest(engine, data, hour(30), hour(34)).summary
    sent, withheld = (query.track for query in engine.model.queries)
    assert np.isnan(sent.values[24:]).all()
    assert (sent.covariates == 1).all()
    assert [sent.events.times[sent.events.codes == code].max() for code in (0, 1)] == [hour(30), hour(34)]
    assert (len(withheld.events), withheld.values[:24].sum(), withheld.covariates.sum()) == (0, 24, 28)
    assert values_of(summary)["log_likelihood"] == -4  # one `a` a step at a rate of one; the planned type is not scored


def test_withholding_the_events_shows_what_they_contribute():
    def shifted_by_plans(query):
        ahead = query.track.event_positions - 24
        return normal(query, 10.0 * np.isin(np.arange(4), ahead))

    values, rows = white(500), np.random.default_rng(1).choice(500, 100, replace=False)
    values[rows] += 10
    data = dataset(history(values, [(row, "sale") for row in rows], types=("sale",)))
    entry = backtest(scripted(shifted_by_plans, planned=("sale",)), data, stride=4).summary["scores"]["rmse/y"]
    assert (entry["model"], entry["without_events"]["value"]) == pytest.approx((1, math.sqrt(21)), rel=0.1)
    assert entry["without_events"]["verdict"] == "better"


def test_jumps_are_truths_and_cannot_be_withheld():
    jump = Jump(variable="y", threshold=5, up="up", down="down")
    engine = scripted(
        lambda query: normal(query, events=steady(query, [1, 1], [2, 3], [1, 0], [0.9, 0.8])),
        types=("down", "up"),
        jumps=(jump,),
    )
    summary = backtest(engine, dataset(history(np.tile([0, 0, 9, 0], 20))), stride=4).summary
    assert (values_of(summary)["event_ap"], values_of(summary)["type_accuracy_2"]) == (1, 1)
    assert (summary["scores"]["event_ap"]["without_events"], summary["warnings"]) == (None, [])


def test_pooled_types_are_scored_as_their_pool_and_unknown_ones_are_reported():
    pool = (EventType(name="(other)", count=2, pooled=("rare", "rarer")),)
    engine = scripted(lambda q: Distribution(events=steady(q, [2])), variables=(), event_types=pool)
    events = [(at + 0.5, kind) for at in range(60) for kind in ("new", "rare", "rarer")]
    summary = backtest(engine, dataset(history(events=events, types=("new", "rare", "rarer"))), stride=9).summary
    assert values_of(summary)["log_likelihood"] == pytest.approx(4 * (2 * math.log(2) - 2), rel=1e-5)
    assert codes_of(summary) == ["unknown_event_type"]


def test_events_with_no_probability_are_scored_as_a_sequence():
    late = np.arange(8) / 2 + 0.35
    engine = scripted(
        lambda q: Distribution(events=steady(q, [1, 2], late, [0, 1] * 4)), variables=(), types=("a", "b")
    )
    events = [(at / 2 + 0.25, "ab"[at % 2]) for at in range(200)]
    scores = values_of(backtest(engine, dataset(history(events=events, types=("a", "b"))), stride=9).summary)
    expected = {"log_likelihood": 4 * (math.log(2) - 3), "wasserstein": 8 * 0.1 / 4, "count_mae": 1, "bleu": 1}
    assert {key: scores[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert not {"event_ap", "window_brier"} & set(scores)


def test_the_profile_is_asked_about_the_models_own_windows():
    engine = scripted(lambda q: Distribution(events=steady(q, [0.5], [2], [0], [0.2])), variables=(), types=("a",))
    times = np.random.default_rng(0).uniform(0, 4000, 2000)
    data = dataset(history(events=[(at, "a") for at in times], types=("a",)))
    summary = backtest(engine, data, hour(2000), stride=7).summary
    chance = 1 - math.exp(-1)  # of an event in two steps
    brier, error = summary["scores"]["window_brier"], summary["scores"]["window_calibration"]
    assert brier["model"] == pytest.approx(chance * (1 - chance) + (chance - 0.2) ** 2, abs=0.04)
    assert brier["baseline"]["value"] == pytest.approx(chance * (1 - chance), abs=0.02)
    assert error["model"] == pytest.approx(chance - 0.2, abs=0.06)
    assert brier["baseline"]["verdict"] == summary["scores"]["count_crps"]["baseline"]["verdict"] == "worse"


def test_without_its_log_a_model_gets_no_event_scores():
    engine = scripted(lambda query: normal(query, events=steady(query, [1])), types=("a",))
    summary = backtest(engine, dataset(history(white(40)))).summary
    assert all(key.endswith("/y") for key in summary["scores"])
    assert codes_of(summary) == ["no_events"]


def test_missing_truths_are_left_out_and_refused_windows_are_counted():
    values = np.column_stack([np.full(200, 3.0), np.full(200, np.nan)])
    values[50:100] = np.nan
    data = dataset(history(values, names=("y", "z")))
    summary = backtest(scripted(normal, variables=("y", "z")), data, stride=1).summary
    assert values_of(summary)["rmse/y"] == 3
    assert "rmse/z" not in summary["scores"]
    assert summary["windows"] == 172 - 27
    assert "27 requests" in summary["warnings"][codes_of(summary).index("refused")]["message"]
    with pytest.raises(InputError, match=r"refused every window.*no value"):
        backtest(scripted(normal, variables=("y", "z")), data, hour(80), hour(90))


def test_origins_run_from_the_start_by_the_stride_while_the_horizon_fits():
    result = backtest(scripted(normal), dataset(history(white(100))), hour(49.5), hour(74), stride=10)
    assert origins(result) == [50, 60, 70]
    assert (result.summary["from"], result.summary["until"]) == ("2024-01-03T02:00:00", "2024-01-04T02:00:00")


def test_blank_rows_at_the_end_are_only_scored_when_asked_for():
    data = dataset(history([*white(50), *[np.nan] * 10]))
    assert origins(backtest(scripted(normal), data, hour(40), stride=5)) == [40, 45]
    assert origins(backtest(scripted(normal), data, hour(40), hour(900), stride=5)) == [40, 45, 50, 55]


def test_the_default_start_is_where_training_ended_for_each_id_that_was_trained_on():
    engine = scripted(normal, trained_until={id_digest("old"): hour(80), id_digest("done"): hour(99)})
    data = dataset(*(history(white(100), id=name) for name in ("done", "new", "old")))
    result = backtest(engine, data, stride=40)
    assert result.outcome.origins == [(1, hour(24)), (1, hour(64)), (2, hour(80))]
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("name", [None, "added later"])
@pytest.mark.parametrize(("ended", "start", "message"), [(99, None, "4 of 4"), (60, hour(30), "2 of 4")])
def test_the_training_period_warns(name, ended, start, message):
    engine = scripted(normal, trained_until={id_digest(None): hour(ended)})
    (warning,) = backtest(engine, dataset(history(white(100), id=name)), start, stride=20).summary["warnings"]
    assert (warning["code"], warning["message"][:6]) == ("training_period", message)


def test_a_period_shorter_than_the_horizon_is_scored_as_far_as_it_goes():
    summary = backtest(scripted(normal), dataset(history(white(100))), hour(97)).summary
    assert (summary["windows"], summary["horizon"], codes_of(summary)) == (1, 2, ["short_horizon"])


def test_a_period_outside_the_data_says_where_the_data_is():
    with pytest.raises(InputError, match="runs from 2024-01-01T00:00:00 to 2024-01-05T03:00:00"):
        backtest(scripted(normal), dataset(history(white(100))), hour(500))


def test_validation_scores_only_what_follows_each_cut():
    values = np.where(np.arange(60) > 40, 2.0, 1000.0)
    data = dataset(history(values, id="a"), history(np.full(60, 2.0), id="b"), history(np.full(60, 1000.0), id="c"))
    summary = validation_summary(scripted(normal), data, np.array([hour(40), hour(-1), hour(60)]))
    assert (values_of(summary)["rmse/y"], summary["ids"]) == (2, 2)


def test_validation_of_a_million_rows_is_under_a_hundred_windows_at_every_hour():
    engine = scripted(normal)
    summary = validation_summary(engine, dataset(history(white(1_000_000))), np.array([hour(500_000)]))
    assert 70 <= summary["windows"] <= 80
    assert len({query.track.grid.anchor // HOUR % 24 for query in engine.model.queries}) == 24


@pytest.mark.parametrize(("deadline", "windows"), [(-1, 2), (31, 30), (1000, 60)])
def test_validation_scores_a_fair_sample_in_the_time_that_it_has(monkeypatch, deadline, windows):
    engine = scripted(normal)
    monkeypatch.setattr(asking, "time", SimpleNamespace(monotonic=lambda: len(engine.model.queries)))
    data, cuts = dataset(history(white(400))), np.array([hour(100)])
    summary = validation_summary(engine, data, cuts, deadline)
    assert summary["windows"] == windows
    assert windows < 30 or np.ptp([query.track.grid.anchor for query in engine.model.queries]) > 250 * HOUR
    if deadline == 1000:
        assert summary == validation_summary(engine, data, cuts)
    else:
        assert (summary["stride"], codes_of(summary)) == (None, ["scores_cut_short"])


def test_validation_of_many_ids_is_bounded_and_spread_over_time():
    engine = scripted(normal)
    data = dataset(*(history(white(60, seed), id=str(seed)) for seed in range(2000)))
    assert validation_summary(engine, data, np.full(2000, hour(40)))["windows"] <= 80
    assert len({query.track.grid.anchor for query in engine.model.queries}) > 10


@pytest.mark.parametrize("rows", [1, 2, 3, 6])
@pytest.mark.parametrize("cut", [-5, 0, 1, 50])
def test_validation_of_tiny_data_is_finite_json(rows, cut):
    engine = scripted(lambda query: normal(query, events=steady(query, [0, 0])), types=("a", "b"))
    data = dataset(history(np.zeros(rows), [(0, "a")], types=("a", "b")))
    summary = json.loads(json.dumps(validation_summary(engine, data, np.array([hour(cut)])), allow_nan=False))
    assert bool(summary["scores"]) == (rows - 1 > max(cut, 0))
    assert ("not_validated" in codes_of(summary)) != bool(summary["scores"])
