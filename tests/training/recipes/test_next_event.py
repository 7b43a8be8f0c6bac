import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eventcast.errors import InputError
from eventcast.forecasters.next_event.settings import VARIANTS
from tests.support.logs import SMALL, events_of, log_of, machine, modes, trained_on
from tests.support.worlds import at

BRIEF = SMALL | {"rounds": 2}
THREE_G = [("overtake", 1), ("brake", 2), ("collide", 3)], 1.0
MULTI_G = [("kitchen", 2), ("desk", 4), ("kitchen", 6)], 0.6


def curves_after(engine, log, hours):
    times = [(log.time.iloc[-1] + pd.Timedelta(hours=gap)).isoformat() for gap in hours]
    return engine.ask("/next-event", {"events": events_of(log[-20:]), "times": times})["types"]


@pytest.mark.parametrize("family", VARIANTS)
@pytest.mark.parametrize(("centres", "spread"), [THREE_G, MULTI_G], ids=["3-G", "Multi-G"])
def test_the_papers_toy_shapes_are_recovered(tmp_path, family, centres, spread):
    log = modes(centres, spread, 3000)
    engine = trained_on(tmp_path / "m", log, family, SMALL | {"rounds": 10}, refit=False)
    means = [mean for _, mean in centres]
    hours = np.linspace(means[0] - spread / 2, means[-1] + spread / 2, 25)
    densities = np.array([stats.norm.pdf(hours, mean, spread) for mean in means])
    for name, curves in curves_after(engine, log, hours).items():
        truth = densities[[kind == name for kind, _ in centres]].sum(0) / densities.sum(0)
        assert np.abs(curves["probability"] - truth).mean() < 0.08  # ignoring the gap gives 0.2 or more
        assert np.array(curves["certainty"])[truth > min(0.9, truth.max() - 0.01)].min() > 0.5


def test_the_ends_of_short_sessions_are_learned_and_whole_ids_held_out(tmp_path):
    session = log_of([0, 0.1, 0.5], ["open", "browse", "pay"])
    log = pd.concat([session.assign(id=f"u{n}", time=session.time + pd.Timedelta(hours=n)) for n in range(50)])
    engine = trained_on(tmp_path / "m", log, refit=False)
    assert engine.model.fitted.distributional.count == 2 * 10
    assert curves_after(engine, session[:2], [0.5])["pay"]["probability"][0] > 0.9


def test_only_the_refit_learns_from_the_held_out_events(tmp_path):
    log = machine(500)
    log.loc[420:, "type"] = log.type[420:].replace("jam", "late")
    engines = [trained_on(tmp_path / str(refit), log, refit=refit) for refit in (False, True)]
    first, second = (curves_after(engine, log[:-1], [0.1])["late"]["probability"][0] for engine in engines)
    assert first < 0.05 < 0.1 < second


def test_values_are_used(tmp_path):
    doses = np.random.default_rng(0).choice([1.0, 9.0], 300)
    types = np.column_stack([np.full(300, "dose"), np.where(doses > 5, "low", "high")]).ravel()
    log = log_of(np.ones(600), types).assign(value=np.column_stack([doses, doses * np.nan]).ravel())
    engine = trained_on(tmp_path / "m", log, model=SMALL | {"weight_prior": 1}, refit=False)
    for dose, effect in ((9.0, "low"), (1.0, "high")):
        events = [*events_of(log[:10]), {"time": at([11])[0].isoformat(), "type": "dose", "value": dose}]
        reply = engine.ask("/next-event", {"events": events, "times": [at([12])[0].isoformat()]})
        assert reply["types"][effect]["probability"][0] > 0.8


def test_a_periodic_log_of_one_nameless_type_on_step_numbers(tmp_path):
    engine = trained_on(tmp_path / "m", pd.DataFrame({"time": np.arange(300) * 10}), "fd-dir-pp", refit=False)
    reply = engine.ask("/next-event", {"events": [{"time": 5000}, {"time": 5010}]})
    assert set(reply["types"]["event"]["probability"]) == {1}
    assert list(reply["next_time"]["quantiles"].values()) == pytest.approx([5020] * 5, abs=0.5)


def test_the_share_of_ties_shows_in_the_next_time(tmp_path):
    rng = np.random.default_rng(0)
    log = log_of(rng.exponential(1, 1500) * (rng.random(1500) < 0.4), "ping")
    reply = trained_on(tmp_path / "m", log, "fd-dir-pp", refit=False).ask("/next-event", {"events": events_of(log)})
    waits = {level: pd.Timestamp(time) - log.time.iloc[-1] for level, time in reply["next_time"]["quantiles"].items()}
    assert waits["0.5"] < pd.Timedelta(seconds=30)
    assert waits["0.95"] / pd.Timedelta(hours=1) == pytest.approx(np.log(0.4 / 0.05), rel=0.3)


def test_the_paper_preset_switches_the_additions_off(tmp_path):
    paper = BRIEF | {"preset": "paper", "recent": 8, "points": 3}
    engine = trained_on(tmp_path / "m", machine(200), "wgp-ln", paper, context=8, refit=False)
    older = events_of(machine(200))
    assert engine.ask("/next-event", {"events": older}) == engine.ask("/next-event", {"events": older[-8:]})
    assert engine.manifest.settings["points"] == 3
    assert engine.manifest.settings["summaries"] is False


def test_too_short_a_log_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs 10 to train on"):
        trained_on(tmp_path / "m", machine(8))
