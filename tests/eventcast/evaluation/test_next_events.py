import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.data.clock import SECOND, Clock
from eventcast.data.spec import EventType, Spec
from eventcast.engine.engine import Engine
from eventcast.evaluation.anomalies import tampered
from eventcast.evaluation.gaps import GapScale
from eventcast.evaluation.report import report_page
from eventcast.evaluation.run import backtest
from eventcast.evaluation.validation import validation_summary
from tests.support.backtest import codes_of, dataset, history, values_of

NUMBERED = Clock(numbered=True)
TYPES = ("quick", "slow")
GAPS = np.geomspace(1, 10_000, 101)
BUNDLES = Path(__file__).parents[2] / "bundles" / "v1"


def place(gaps):
    return np.log10(np.maximum(gaps, 1)) / 4


class Knowing:
    """Answers the routes for a world where `quick` comes at 0.2 to 0.3 of the time scale, and `slow` at 0.7 to 0.8."""

    routes = ("/next-event", "/anomalies")
    spec = Spec(numbered=True, step="1s", context=5, horizon=1, event_types=[EventType(name=t, count=1) for t in TYPES])
    manifest = Manifest(family="knowing", spec=spec)
    bundle, pretrained = Bundle.of(manifest, {}), None

    def prepare(self, _route, request):
        return SimpleNamespace(request=request, notices=[])

    def ask(self, _route, _body):
        return {"gaps": GAPS.tolist()}

    def answer(self, route, queries):
        return [(self._next if route == "/next-event" else self._anomalies)(query.request) for query in queries]

    def _next(self, request):
        assert len(request.events) <= 5
        at = place(np.array(request.times) - request.events[-1]["time"])
        quick = 0.5 + 0.4 * (np.abs(at - 0.25) <= 0.05) - 0.4 * (np.abs(at - 0.75) <= 0.05)
        return {"types": {"quick": {"probability": quick}, "slow": {"probability": 1 - quick}}}

    def _anomalies(self, request):
        at = place(np.diff([event["time"] for event in request.events], prepend=0))
        off = np.abs(at - [0.25 if event["type"] == "quick" else 0.75 for event in request.events])
        return {"events": [{"categorical_score": 0.0, "distributional_score": each} for each in off]}


def world(count, seed=0, id=None):
    random = np.random.default_rng(seed)
    slow = random.random(count) < 0.3
    times = np.cumsum(10 ** (4 * (random.uniform(0.21, 0.29, count) + 0.5 * slow)))
    events = [(time, TYPES[int(kind)]) for time, kind in zip(times, slow, strict=True)]
    return history(events=events, types=TYPES, step="1s", clock=NUMBERED, start=0, id=id)


def test_a_model_that_knows_the_world_gets_the_scores_worked_out_by_hand():
    log = world(4500)
    summary = backtest(Knowing(), dataset(log, clock=NUMBERED), int(log.events.times[1499]), stride=6).summary
    ours, chain = values_of(summary), values_of(summary, "baseline")
    assert (summary["windows"], ours["accuracy"], ours["log_loss"]) == pytest.approx((500, 1, -math.log(0.9)), abs=1e-5)
    assert ours["time_error"] == pytest.approx(0.1, abs=0.021)
    assert (ours["auroc_categorical"], ours["aupr_categorical"]) == pytest.approx((0.5, 0.1), abs=0.015)
    # 8% of the moved events land among the ordinary ones, where they are found half the time.
    assert ours["auroc_distributional"] == pytest.approx(0.96, abs=0.02)
    assert (chain["accuracy"], chain["log_loss"]) == pytest.approx((0.7, 0.611), abs=0.04)
    assert chain["auroc_distributional"] > 0.9


def test_moving_an_event_leaves_the_other_gaps_and_the_types_alone():
    log, moved = world(400).events, np.arange(300) % 2 == 0
    scale = GapScale(GAPS * SECOND)
    changed = tampered(log, moved, scale, np.random.default_rng(0))
    differs = np.diff(changed.times) != np.diff(log.times)
    assert differs.tolist() == [False] * 99 + moved.tolist()
    assert (changed.codes == log.codes).all()
    assert np.quantile(scale.scaled(np.diff(changed.times)[differs]), [0.25, 0.75]) == pytest.approx(
        [0.25, 0.75], abs=0.1
    )


def test_validation_asks_only_about_held_out_events_that_have_one_before_them():
    logs = [world(10, seed, str(seed)) for seed in range(3)]
    data = dataset(*logs, clock=NUMBERED)
    summary = validation_summary(Knowing(), data, np.array([-1, logs[1].events.times[6], logs[2].events.times[-1]]))
    assert (summary["windows"], summary["ids"]) == (9 + 3, 2)
    assert codes_of(validation_summary(Knowing(), data, np.full(3, 10**15))) == ["not_validated"]


@pytest.mark.parametrize("family", ["fd-dir", "wgp-ln"])
def test_a_real_model_gets_every_score_despite_ties_and_unknown_types(family):
    engine = Engine.open(BUNDLES / family)
    types, random = (*engine.spec.type_names, "~new"), np.random.default_rng(0)
    events = [(time, types[random.integers(len(types))]) for time in random.integers(0, 200, 150)]
    data = dataset(history(events=events, types=types, step="1s", clock=engine.spec.clock), clock=engine.spec.clock)
    result = backtest(engine, data, start=0)
    assert len(json.loads(json.dumps(result.summary, allow_nan=False))["scores"]) == 7
    assert "unknown_event_type" in codes_of(result.summary)
    assert "refused" not in codes_of(result.summary)
    assert report_page(engine, data, result).count("<img") == 3
