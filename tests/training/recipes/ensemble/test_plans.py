"""Plans on processes whose answers are known: when in a step they come, which do nothing, and how ids differ."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import eventcast
from eventcast.bundle.store import read_bundle
from eventcast.forecasters.direct.ensembles import EventEnsemble
from eventcast.forecasters.direct.variants import VARIANTS
from eventcast.forecasters.features.effect_errors import EffectErrors
from eventcast.forecasters.features.extractor import Extractor
from eventcast.forecasters.features.own_slopes import inverse_root
from eventcast_training.devices import on_device
from eventcast_training.recipes.ensemble.direct.training import DirectTraining
from tests.support.worlds import QUICK, TINY, recipe_for

DAYS = pd.date_range("2022-01-03", periods=420)  # from a Monday
WEEKDAY = np.arange(len(DAYS)) % 7
HORIZON = 7


def frames(values, **events):
    """From [ids, days] values, and for each type its [ids, days] flags."""
    ids = np.array([f"s{index:02}" for index in range(len(values))])
    series = pd.DataFrame({"id": ids.repeat(len(DAYS)), "time": np.tile(DAYS, len(ids)), "y": values.ravel()})
    found = {name: np.nonzero(flags) for name, flags in events.items()}
    logs = [pd.DataFrame({"id": ids[own], "time": DAYS[days], "type": name}) for name, (own, days) in found.items()]
    return series, pd.concat(logs) if logs else None


def fitted(series, events, planned=None, context=280, **options):
    planned = planned or (() if events is None else tuple(events["type"].unique()))
    settings = TINY | {"windows": 20_000}
    recipe = recipe_for(series, events, settings, planned=planned, context=context, horizon=HORIZON, **options)
    return recipe.setup


def ignored(setup):
    return {kind.name for kind in setup.design.spec.event_types if kind.ignored}


def tensors(setup, origins):
    return on_device(setup.examples.at(origins).windows, torch.device("cpu"))


def known_ahead(setup, forget=0):
    """The held-out origins, and their [B, H] known effects. All but the last `forget` values may be hidden."""
    origins = setup.held_out.spread(300)
    extractor, windows = Extractor(setup.design, setup.curves), tensors(setup, origins)
    windows.values[:, :-forget] = torch.nan
    known = extractor.responses(windows, extractor.inputs.regressors(windows)).known[:, 0, -HORIZON:]
    return origins, known.numpy()


def ahead(table, origins):
    return np.pad(table, ((0, 0), (0, HORIZON)))[origins.tracks[:, None], origins.rows[:, None] + np.arange(1, 8)]


def sales(rng, log_factors, noise=0.04):
    drift = rng.normal(0, 0.005, log_factors.shape).cumsum(1)
    level = rng.normal(6, 1, (len(log_factors), 1))
    return np.exp(level + drift + log_factors + rng.normal(0, noise, log_factors.shape))


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        ([0] * 30, (0, 0)),
        ([9] * 30, (9, 9)),
        ([0] * 30 + [9], (0, 0)),
        ([0] + [6, 18] * 15, (6, 18)),
        ([0, 12] * 15, (0, 12)),
    ],
)
def test_a_type_keeps_the_times_of_day_that_it_has_enough_examples_of(hours, expected):
    series, _ = frames(np.random.default_rng(0).normal(size=(1, len(DAYS))))
    events = pd.DataFrame({"id": "s00", "time": DAYS[: 10 * len(hours) : 10] + pd.to_timedelta(hours, "h")})
    [kind] = recipe_for(series, events.assign(type="sale"), TINY, planned=("sale",)).job.spec.event_types
    assert kind.phases == pytest.approx(np.array(expected) / 24)


def test_only_a_type_with_no_effect_of_any_kind_is_ignored():
    rng, shape = np.random.default_rng(0), (12, len(DAYS))
    plans = {name: rng.random(shape) < 0.02 for name in ("placebo", "opposite", "reset", "guard", "faint")}
    wear = np.zeros(shape)
    for day in range(1, len(DAYS)):  # as often above its rest as below, so a reset does nothing on average
        wear[:, day] = np.where(plans["reset"][:, day], 0, wear[:, day - 1] + rng.normal(0, 0.5, 12))

    def within(flags, days):
        return np.array([np.convolve(own, np.ones(days))[: len(DAYS)] for own in flags])

    values = wear + 3 * plans["opposite"] * np.resize([1, -1], 12)[:, None] + rng.normal(0, 0.3, shape)
    failures = rng.random(shape) < 0.1 * (within(plans["guard"], 20) == 0)
    series, events = frames(values, failure=failures, **plans)
    series["z"] = (0.2 * within(plans["faint"], 16) + rng.normal(0, 1, shape)).ravel()
    setup = fitted(series, events, tuple(plans))
    assert ignored(setup) == {"placebo"}
    codes = setup.examples.at(setup.training.spread(50)).windows.event_code
    assert setup.design.spec.type_codes["placebo"] not in codes


def test_a_plan_for_all_ids_at_once_is_not_credited_with_the_noise_that_they_share():
    rng, shape = np.random.default_rng(0), (20, len(DAYS))
    plans = {f"placebo {index}": np.tile(rng.random(len(DAYS)) < 0.05, (20, 1)) for index in range(2)}
    setup = fitted(*frames(rng.normal(0, 1, shape) + rng.normal(0, 1, len(DAYS)), **plans))
    assert ignored(setup) == set(plans)


def test_each_id_gets_its_own_response_though_the_pooled_one_is_flat():
    rng = np.random.default_rng(0)
    holidays, offers = rng.random((2, 12, len(DAYS))) < 0.04
    since = np.array([np.convolve(own, [1, 0.6, 0.3])[: len(DAYS)] for own in offers])
    truth = holidays * np.resize([-0.7, 0.7, 0], 12)[:, None] + since * np.linspace(0.1, 0.8, 12)[:, None]
    setup = fitted(*frames(sales(rng, truth + 0.3 * (WEEKDAY == 5)), holiday=holidays, offer=offers))
    origins, found = known_ahead(setup)
    assert setup.curves.multiplies.all()
    assert np.abs(found - ahead(truth, origins)).sum() < 0.12 * np.abs(ahead(truth, origins)).sum()


def test_ids_that_respond_alike_keep_the_pooled_curves():
    rng = np.random.default_rng(0)
    offers = rng.random((12, len(DAYS))) < 0.04
    sizes = rng.uniform(0.2, 0.8, offers.shape)  # each event differs, but no id does
    assert fitted(*frames(sales(rng, offers * sizes), offer=offers)).curves.own is None


def test_an_id_with_no_example_responds_as_those_with_the_same_static_columns():
    rng = np.random.default_rng(0)
    holidays, by_the_sea = rng.random((16, len(DAYS))) < 0.04, np.arange(16) % 2 == 0
    truth = holidays * np.where(by_the_sea, 0.6, -0.6)[:, None]
    series, events = frames(sales(rng, truth), holiday=holidays)
    series["sea"] = by_the_sea.repeat(len(DAYS)) * 1.0
    origins, found = known_ahead(fitted(series, events, static=("sea",)), forget=3)
    np.testing.assert_allclose(found, ahead(truth, origins), atol=0.1)


def test_a_public_holiday_is_like_each_stores_own_sunday_and_adds_nothing_to_one():
    rng = np.random.default_rng(0)
    sunday = np.resize([-1.0, 0.2, 0.2, 0.8], 16)[:, None]
    days_off = recipe_for(frames(sales(rng, np.zeros((1, 420))))[0], None, TINY, holidays="US").job.spec.holidays.days
    is_off = np.isin(DAYS.as_unit("s").asi8 // 86_400, np.concatenate(list(days_off.values())))
    setup = fitted(*frames(sales(rng, sunday * (is_off | (WEEKDAY == 6)))), holidays="US")
    origins, found = known_ahead(setup)
    shown = ahead(np.tile(is_off, (16, 1)), origins)
    assert (shown & ahead(np.tile(WEEKDAY == 6, (16, 1)), origins)).any()
    truth = ahead(sunday * (is_off & (WEEKDAY != 6)), origins)
    assert np.abs(found - truth)[shown].mean() < 0.08


def test_gram_schmidt_gives_a_root_of_the_inverse():
    x = torch.randn(3, 2, 5, 30, generator=torch.Generator().manual_seed(0))
    matrix = torch.eye(5) + x @ x.mT
    root = inverse_root(matrix)
    torch.testing.assert_close(root @ root.mT, torch.linalg.inv(matrix), atol=1e-6, rtol=1e-3)


@pytest.mark.parametrize("size_matters", [False, True])
def test_a_risk_goes_by_the_size_of_a_plan_only_if_it_did(size_matters):
    rng, shape = np.random.default_rng(0), (6, len(DAYS))
    offers, sizes = rng.random(shape) < 0.06, rng.uniform(0, 1, shape)
    stock_outs = rng.random(shape) < 0.02 + np.roll(offers * (sizes if size_matters else 0.5), 2, 1)
    series, events = frames(sales(rng, offers * sizes), offer=offers, stock_out=stock_outs)
    events.loc[events["type"] == "offer", "value"] = sizes[offers]
    setup = fitted(series, events, ("offer",), context=56)
    training, windows = DirectTraining(setup), tensors(setup, setup.training.spread(40))
    larger = windows._replace(event_value=windows.event_value + (windows.event_row >= 59))
    inputs = [VARIANTS[1].select(training.extractor(own, torch.arange(HORIZON))[0]) for own in (windows, larger)]
    ensemble = training._untrained(EventEnsemble, VARIANTS[1], SimpleNamespace(inputs=inputs[0])).eval()
    assert not torch.equal(inputs[0].baselines, inputs[1].baselines)
    assert torch.allclose(ensemble(inputs[0]), ensemble(inputs[1]), 0, 1e-5) != size_matters
    assert torch.equal(inputs[0].excitation, inputs[1].excitation) != size_matters


def drawn_errors(seed, chance, ids):
    """For a plan on the third day of each id: the [ids] errors of its total effect, and [ids, D] draws of them."""
    rng = np.random.default_rng(seed)
    offers, lifts = rng.random((ids, len(DAYS))) < chance, rng.normal(8, 3, ids)
    since = np.array([np.convolve(own, [1, 0.5])[: len(DAYS)] for own in offers])
    setup = fitted(*frames(lifts[:, None] * since + rng.normal(0, 1, offers.shape), offer=offers))
    windows = tensors(setup, setup.held_out[setup.held_out.rows == 400])
    # The last entry of a window's events is padding.
    planned = windows._replace(event_count=windows.event_count.clone(), event_row=windows.event_row.clone())
    planned.event_count[:, -1], planned.event_row[:, -1] = 1, 282
    before, after = map(EffectErrors(setup.design, setup.curves), (windows, planned))
    found, draws = ((after[name] - before[name])[:, 0].sum(-1).numpy() for name in ("known", "errors"))
    spread = setup.design.spec.variables[0].spread
    return spread * found - 1.5 * lifts, spread * draws


@pytest.mark.parametrize(("ids", "seeds"), [(1, 16), (20, 3)])
def test_the_draws_of_an_effect_cover_its_error_and_narrow_with_more_examples(ids, seeds):
    errors, draws = map(np.concatenate, zip(*(drawn_errors(seed, 0.025, ids) for seed in range(seeds)), strict=True))
    half_widths = np.quantile(np.abs(draws), 0.8, axis=1)
    assert 0.65 < np.mean(np.abs(errors) < half_widths) < 0.97
    assert np.quantile(np.abs(drawn_errors(0, 0.2, ids)[1]), 0.8) < 0.6 * half_widths.mean()


def test_a_trained_model_reads_any_time_of_day_ignores_a_placebo_and_takes_it_back(tmp_path, capsys):
    rng, shape = np.random.default_rng(0), (12, len(DAYS))
    is_late = np.arange(len(DAYS)) >= 300
    holidays, leaflets = rng.random(shape) < 0.05, rng.random(shape) < np.where(is_late, 0.15, 0.01)
    factors = np.resize([0.5, 2], 12)
    late = leaflets & is_late  # only then do they begin to work
    series, events = frames(
        sales(rng, holidays * np.log(factors)[:, None] + late, 0.02), holiday=holidays, leaflet=leaflets
    )
    past = [frame[frame["time"] < DAYS[300]] for frame in (series, events)]
    options = {"planned": ["holiday", "leaflet"], "context": 210, "horizon": HORIZON, "example": False}
    model = eventcast.train(
        *past,
        out=tmp_path / "m",
        model=QUICK | {"windows": 1500, "adapt": False, "variants": ["strict"]},
        refit=False,
        max_minutes=600,
        **options,
    )
    summary = capsys.readouterr().out
    assert "No effect of leaflet was found" in summary
    assert "The effect of holiday differs between ids" in summary

    def third_day(kind=None, after="0s"):
        plan = pd.DataFrame({"id": series["id"].unique(), "time": DAYS[302] + pd.Timedelta(after), "type": kind})
        replies = model.forecast_many(past[0], pd.concat([past[1], plan]) if kind else past[1], workers=1)
        return replies.to_frame("series").query("time == @DAYS[302]")["mean"].to_numpy()

    usual = third_day()
    np.testing.assert_allclose(third_day("holiday") / usual, factors, rtol=0.15)
    np.testing.assert_array_equal(third_day("holiday", "9h"), third_day("holiday"))
    np.testing.assert_array_equal(third_day("leaflet"), usual)

    plan = pd.DataFrame({"time": DAYS[[302]]})
    scenarios = {kind: {"add_events": plan.assign(type=kind)} for kind in ("holiday", "leaflet")} | {"same": {}}
    replies = list(model.forecast_many(*past, scenarios=scenarios, quantiles=[0.1, 0.9], workers=1))
    holiday, leaflet, same = (
        np.array([list(reply["scenarios"][name]["series"]["y"]["total"]["quantiles"].values()) for reply in replies]).T
        for name in scenarios
    )
    truth = usual * (factors - 1)
    assert np.mean((holiday[0] < truth) & (truth < holiday[1])) > 0.6
    assert np.median((holiday[1] - holiday[0]) / np.abs(truth)) < 1
    assert (leaflet * [[-1], [1]] > 0).all()
    assert not same.any()
    assert "no_effect" in [warning["code"] for warning in replies[0]["warnings"]]

    assert eventcast.update(tmp_path / "m", series, events, trust_data=True).published
    assert "learning the effect of 'leaflet'" in capsys.readouterr().out
    assert not any(kind.ignored for kind in read_bundle(tmp_path / "m").manifest.spec.event_types)
