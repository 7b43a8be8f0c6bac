import asyncio
import json
from types import SimpleNamespace

import numpy as np
import pytest
import scoringrules
from scipy.stats import percentileofscore

from eventcast.engine.engine import Engine, parse_request
from eventcast.evaluation.predictions import CRPS_LEVELS
from eventcast.forecasters import FAMILIES
from eventcast_service.compute.scheduler import Scheduler
from eventcast_service.live import monitor
from eventcast_service.live.hindcast import LARGEST_LOSS, Hindcast
from eventcast_service.live.monitor import AccuracyMonitor
from eventcast_service.metrics import Metrics
from eventcast_service.models.examples import example_for
from eventcast_service.settings import Settings
from tests.support.service import BUNDLES, Gate, begin_post, finish, in_thread, metric, wait_until
from tests.support.streams import HISTORY, HORIZON, START, plant_requests

FOLDERS = [
    path.parent
    for path in sorted(BUNDLES.parent.glob("v*/*/manifest.json"))
    if "/forecast" in FAMILIES[json.loads(path.read_text())["family"]].routes
]
ORIGIN = HISTORY - 2 - HORIZON  # the row that the first request of a stream is scored from


@pytest.fixture(scope="module")
def engine():
    return Engine.open(BUNDLES / "rnn-ode")


def query_of(engine, body):
    return engine.prepare("/forecast", parse_request("/forecast", body))


def with_load(body, load):
    return body | {"series": body["series"] | {"values": {"load": list(load)}}}


def results(engine, bodies):
    """What became of each request."""
    metrics, found = Metrics(), []
    scorer, kinds = AccuracyMonitor(1, metrics), ("scored", "repeated", "unfit", "failed")
    for body in bodies:
        scorer.offer(engine, query_of(engine, body))
        scorer.score_next()
        text = metrics.render().decode()
        found += [kind for kind in kinds if metric(text, "live_forecasts_total", result=kind) > found.count(kind)]
    return found


def test_the_scores_are_those_of_a_request_made_at_the_time(engine):
    body = next(plant_requests(1))
    hours = [ORIGIN, ORIGIN + 0.5, ORIGIN + HORIZON, ORIGIN + HORIZON + 1]  # the middle two are in the stretch
    body["events"] = [event for event in body["events"] if event["type"] != "repair"]
    body["events"] += [{"time": START + 3600 * hour, "type": "repair"} for hour in hours]
    scores = Hindcast(engine, query_of(engine, body)).scores()

    load = np.array(body["series"]["values"]["load"])
    known = [event for event in body["events"] if event["time"] <= START + 3600 * ORIGIN]
    then = with_load(body, load[: ORIGIN + 1].tolist()) | {"events": known, "quantiles": [*CRPS_LEVELS, 0.1, 0.9]}
    reply, truth = engine.ask("/forecast", then), load[ORIGIN + 1 : -1]
    *quantiles, lower, upper = map(np.array, reply["series"]["values"]["load"]["quantiles"].values())
    loss = scoringrules.crps_quantile(truth, np.transpose(quantiles), np.array(CRPS_LEVELS)).sum()
    assert scores.series["load"].loss == pytest.approx(loss / engine.spec.variables[0].spread, rel=1e-3)
    assert scores.series["load"].covered == ((lower <= truth) & (truth <= upper)).tolist()
    assert scores.events["repair"].observed == 2
    counts = np.array(list(reply["counts"]["repair"]["quantiles"].values())[: len(CRPS_LEVELS)])
    assert scores.events["repair"].rank == pytest.approx(percentileofscore(counts, 2, kind="mean") / 100)
    assert scores.events["outage"].expected == pytest.approx(reply["counts"]["outage"]["mean"], rel=1e-3)


def test_seasonal_naive_has_no_loss_on_a_series_that_repeats_each_day(engine):
    body = with_load(next(plant_requests(1)), [200.0 + hour % 24 for hour in range(HISTORY)])
    score = Hindcast(engine, query_of(engine, body)).scores().series["load"]
    assert score.naive_loss == 0 < score.loss


def test_missing_values_are_not_scored_and_an_absurd_one_is_capped(engine):
    body = next(plant_requests(1))
    load = body["series"]["values"]["load"]
    load[-4:-1] = None, None, 1e90
    del body["events"]
    scores = Hindcast(engine, query_of(engine, body)).scores()
    assert len(scores.series["load"].covered) == HORIZON - 2
    assert LARGEST_LOSS <= scores.series["load"].loss < 2 * LARGEST_LOSS
    assert scores.events == {}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_every_stored_forecaster_can_score_its_example(folder):
    engine = Engine.open(folder)
    body = example_for(engine, "/forecast")
    reply, scores = engine.ask("/forecast", body), Hindcast(engine, query_of(engine, body)).scores()
    assert list(scores.series) == list((reply["series"] or {"values": ()})["values"])
    assert list(scores.events) == list(reply["counts"] or ())
    assert all(score.covered and score.loss > 0 for score in scores.series.values())


def test_each_step_of_a_history_is_scored_once(engine):
    first, second = plant_requests(2)
    load = first["series"]["values"]["load"]
    an_hour_on = with_load(first, [*load, 200.0])
    other_series = with_load(first, [value + 1 for value in load])
    bodies = [first, first | {"seed": 1}, an_hour_on, second, first | {"id": "b"}, other_series]
    assert results(engine, bodies) == ["scored", "repeated", "repeated", "scored", "scored", "scored"]


def test_too_short_a_history_is_unfit(engine):
    body = next(plant_requests(1))
    assert results(engine, [with_load(body, [200.0] * rows) for rows in (2, 3)]) == ["unfit", "scored"]


def test_after_scoring_it_rests_for_the_remainder_of_its_share(engine, monkeypatch):
    scorer, rests = AccuracyMonitor(0.01, Metrics()), []
    scorer.offer(engine, query_of(engine, next(plant_requests(1))))

    async def lull(seconds):
        return True

    async def run_aside(action):
        action()

    async def sleep(seconds):
        rests.append(seconds)
        raise asyncio.CancelledError

    monkeypatch.setattr(monitor, "time", SimpleNamespace(perf_counter=iter([5, 5.02]).__next__))
    monkeypatch.setattr(monitor, "asyncio", SimpleNamespace(sleep=sleep))
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(scorer.run(SimpleNamespace(lull=lull, run_aside=run_aside)))
    assert rests == [pytest.approx(1.98)]


def test_a_lull_is_taken_as_soon_as_the_queue_empties():
    async def lulls():
        scheduler = Scheduler(Settings(), Metrics(), print)
        with scheduler._admitted():
            while_busy = await scheduler.lull(0)
            waiting = asyncio.create_task(scheduler.lull(600))
            await asyncio.sleep(0)
        return while_busy, await asyncio.wait_for(waiting, 30), await scheduler.lull(0)

    assert asyncio.run(lulls()) == (False, True, True)


def test_it_is_on_by_default_and_waits_for_an_empty_queue(engine, monkeypatch):
    monkeypatch.setattr(monitor, "LOOK_SECONDS", 0.001)
    with in_thread() as api:
        with Gate(api) as gate:
            held = begin_post(api.port, "/forecast", api.example())
            wait_until(lambda: gate.batches)
            api.service.accuracy.offer(engine, query_of(engine, next(plant_requests(1))))
            assert [api.metric("live_forecasts_total") for _ in range(20)] == [0] * 20
        assert finish(held).status_code == 200
        wait_until(lambda: api.metric("live_forecasts_total", result="scored"))
        assert api.metric("live_coverage_count", model="rnn-ode", variable="load") >= HORIZON
        assert api.metric("live_events_total", type="outage", kind="expected") > 0
        assert api.metric("batch_size_count") == api.metric("input_drift_count") == 1  # it passes for no request
