"""The backtest of spans and totals, with a model whose right scores are known."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eventcast
from eventcast import InputError
from eventcast.distributions.distribution import Paths
from eventcast.evaluation.run import backtest
from eventcast_cli.main import app
from tests.bundles import data
from tests.bundles.replay import FOLDERS
from tests.support.backtest import codes_of, dataset, history, hour, normal, scripted, values_of

NORMAL_CRPS = 1 / np.sqrt(np.pi)  # of a standard normal forecast of standard normal truths
MILL = FOLDERS["v2/rnn-ode-mill"]


def noise(query, together=0.0):
    """Standard normal at each step, with this correlation between the steps."""
    rng = np.random.default_rng(0)
    paths = together**0.5 * rng.normal(size=(1, 1000, 1)) + (1 - together) ** 0.5 * rng.normal(
        size=(1, 1000, query.horizon)
    )
    return replace(normal(query), sample=lambda _: Paths(paths))


@pytest.mark.parametrize(("together", "cover"), [(0, 0.8), (1, 0.99)])
def test_a_span_is_scored_on_its_own_band(together, cover):
    values = np.random.default_rng(1).normal(size=1300)
    values[500] = np.nan
    engine = scripted(lambda query: noise(query, together))
    spans = [{"statistic": "sum"}, {"statistic": "mean", "every": 1}, {"statistic": "sum", "last": 4}]
    summary = backtest(engine, dataset(history(values)), hour(100), stride=4, spans=spans).summary
    scores, naive = values_of(summary), values_of(summary, "baseline")
    assert scores["span_cover80/y sum:1-4"] == pytest.approx(cover, abs=0.05)
    assert scores["span_crps/y mean:1-4/1"] == pytest.approx(scores["crps/y"], rel=0.01)
    assert naive["span_crps/y mean:1-4/1"] == pytest.approx(naive["crps/y"], rel=0.03)
    if not together:
        assert scores["span_crps/y sum:1-4"] == pytest.approx(2 * NORMAL_CRPS, rel=0.1)


def test_the_baseline_of_a_span_keeps_how_its_errors_went_together():
    """On a straight line, the last value has erred in the same way from every origin."""
    summary = backtest(
        scripted(noise), dataset(history(np.arange(40))), spans=[{"statistic": "max", "first": 2}]
    ).summary
    assert values_of(summary, "baseline")["span_crps/y max:2-4"] == 0


def test_totals_are_scored_against_the_sum_of_the_ids_that_were_measured():
    values = np.random.default_rng(2).normal(size=(3, 400))
    values[2, 100:] = np.nan
    histories = [history(own, id=f"s{index}") for index, own in enumerate(values)]
    summary = backtest(
        scripted(noise, context=96), dataset(*histories), hour(100), stride=4, totals_by=[[], ["id"]]
    ).summary
    scores = values_of(summary)
    assert scores["total_crps/y in all"] == pytest.approx(np.sqrt(2) * NORMAL_CRPS, rel=0.1)
    assert scores["total_cover80/y in all"] == pytest.approx(0.8, abs=0.07)
    assert scores["total_crps/y by id"] == pytest.approx(scores["crps/y"], rel=1e-3)
    assert summary["scores"]["total_crps/y in all"]["baseline"]["verdict"] == "better"
    assert "ids_left_out" in codes_of(summary)


def test_python_and_the_command_agree(tmp_path):
    series, events = data.mill()
    series["firm"] = "acme"
    start = str(sorted(series["time"].unique())[-20])
    asked = {"spans": [{"statistic": "sum"}], "totals_by": [[], "firm"]}
    scores = eventcast.load(MILL).backtest(series, events, start=start, stride=5, **asked)["scores"]
    assert scores["span_crps/each type sum:1-5"]["model"] == pytest.approx(scores["count_crps"]["model"], rel=1e-5)
    assert scores["span_crps/each type sum:1-5"]["baseline"]["value"] == scores["count_crps"]["baseline"]["value"]
    assert any(key.startswith("total_cover80/") and key.endswith(" by firm") for key in scores)
    series.to_csv(tmp_path / "series.csv", index=False)
    events.to_csv(tmp_path / "events.csv", index=False)
    flags = f"--series={tmp_path}/series.csv --events={tmp_path}/events.csv --stride=5 --spans=sum --totals-by=firm"
    app(["backtest", str(MILL), *flags.split(), f"--from={start}", f"--json={tmp_path}/s.json"], standalone_mode=False)
    assert json.loads((tmp_path / "s.json").read_text())["scores"] == scores


def test_a_span_that_cannot_be_had_is_refused_at_once():
    with pytest.raises(InputError, match="step 9 is beyond the horizon of 4"):
        backtest(scripted(noise), dataset(history(np.ones(50))), spans=[{"statistic": "sum", "last": 9}])
