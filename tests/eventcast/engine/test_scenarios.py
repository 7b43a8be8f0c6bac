"""What other plans change, on a process whose effects are known."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eventcast
from eventcast import InputError
from eventcast_cli.main import app
from eventcast_service.openapi.forecasts import Forecast
from tests.bundles import data
from tests.bundles.replay import FOLDERS

AUTO, SHOPS = eventcast.load("auto"), eventcast.load(FOLDERS["v2/vsmhn-shops"])
DAYS = pd.date_range("2024-01-01", periods=207)  # the last seven are the horizon
SOON = DAYS[202]
ASKED = {"planned": ["promo"], "covariates": ["price"], "horizon": 7, "quantiles": [0.1, 0.9]}


def shop(seed=0, promotions=20, size=1):
    """A promotion adds 30 on its day, and a unit of price takes 8 away. The noise is 5."""
    rng = np.random.default_rng(seed)
    days, price = rng.choice(200, promotions, replace=False), rng.choice([4.0, 5.0, 6.0], len(DAYS))
    price[200:] = 5
    sales = size * (200 + 30 * np.isin(np.arange(len(DAYS)), days) - 8 * price + rng.normal(0, 5, len(DAYS)))
    sales[200:] = np.nan
    return pd.DataFrame({"time": DAYS, "sales": sales, "price": price}), promotion(DAYS[days])


def promotion(times, **columns):
    return pd.DataFrame({"time": times, "type": "promo"} | columns)


def test_the_difference_is_the_effect_of_a_plan_or_a_covariate():
    scenarios = {
        "promo": {"add_events": promotion([SOON])},
        "cheap": {"covariates": pd.DataFrame({"time": DAYS[204:], "price": 4})},
    }
    reply = AUTO.forecast(*shop(), scenarios=scenarios, **ASKED)
    promo, cheap = (reply["scenarios"][name]["series"]["sales"] for name in scenarios)
    assert promo["difference"]["mean"] == pytest.approx([0, 0, 30, 0, 0, 0, 0], abs=3)
    assert cheap["difference"]["mean"] == pytest.approx([0, 0, 0, 0, 8, 8, 8], abs=1)
    assert cheap["total"]["mean"] == pytest.approx(sum(cheap["difference"]["mean"]), abs=1e-4)
    assert [reply["scenarios"][name]["examples"] for name in scenarios] == [{"promo": 20}, {}]
    assert Forecast.model_validate(reply)


def test_the_band_of_an_effect_is_its_standard_error_and_holds():
    found = []
    for seed in range(30):
        reply = AUTO.forecast(*shop(seed), scenarios={"s": {"add_events": promotion([SOON])}}, **ASKED)
        found.append(
            [band[2] for band in reply["scenarios"]["s"]["series"]["sales"]["difference"]["quantiles"].values()]
        )
    low, high = np.transpose(found)
    assert np.mean(high - low) == pytest.approx(2 * stats.norm.ppf(0.9) * 5 / np.sqrt(20 * 0.9), rel=0.2)
    assert 0.6 <= np.mean((low <= 30) & (high >= 30)) < 1


@pytest.mark.parametrize("name", ["v2/vsmhn-shops", "v2/rnn-ode-greenhouses", "v1/rnn-ode-greenhouses", "auto"])
def test_a_scenario_is_the_difference_of_two_forecasts_and_no_change_is_exactly_zero(name):
    model = eventcast.load(FOLDERS.get(name, name))
    body = SHOPS.example() | {"model": name, "step": "1d"} if name == "auto" else model.example()
    plans = [event for event in body["planned_events"] if event["time"] > body["origin"]]
    scenarios = {"same": {"planned_events": plans, "covariates": body["covariates"]}, "none": {"remove_events": plans}}
    reply = model.forecast(body, scenarios=scenarios)
    without = model.forecast(body, planned_events=[], planned_types=[plans[0]["type"]])
    assert not reply.to_frame("scenario").query("scenario == 'same'").select_dtypes(float).any(axis=None)
    for variable, change in reply["scenarios"]["none"]["series"].items():
        means = [np.array(each["series"]["values"][variable]["mean"]) for each in (without, reply)]
        assert change["difference"]["mean"] == pytest.approx(means[0] - means[1], abs=1e-4)
    assert any(any(change["difference"]["mean"]) for change in reply["scenarios"]["none"]["series"].values())
    for kind, change in reply["scenarios"]["none"]["counts"].items():
        chances = [each["counts"][kind]["at_least_one"] for each in (without, reply)]
        assert (change["at_least_one"], change["difference"]) == pytest.approx(
            (chances[0], chances[0] - chances[1]), abs=1e-5
        )


def test_compare_gives_each_id_its_own_rows_and_adds_up_groups():
    shops = {name: shop(seed, size=seed) for seed, name in enumerate("abc", 1)}
    series = pd.concat(
        tables[0].assign(id=name, region="west" if name == "c" else "east") for name, tables in shops.items()
    )
    events = pd.concat(tables[1].assign(id=name) for name, tables in shops.items())
    scenarios = {"s": {"add_events": promotion([SOON] * 2, id=["a", "b"])}}
    by_region = AUTO.compare(series, events, scenarios=scenarios, by="region", workers=1, **ASKED)
    effects = [reply["scenarios"]["s"]["series"]["sales"]["total"]["mean"] for reply in by_region]
    assert effects == [pytest.approx(30, rel=0.2), pytest.approx(60, rel=0.2), 0]
    assert by_region.to_frame().set_index("region")["mean"].to_dict() == {
        "east": pytest.approx(sum(effects)),
        "west": 0,
    }
    with pytest.raises(InputError, match="ids that the data lacks: 'd'"):
        AUTO.compare(series, events, scenarios={"s": {"add_events": promotion([SOON], id="d")}}, **ASKED)


def test_files_and_the_command_give_what_a_request_does(tmp_path):
    scenarios = {"s": {"add_events": [{"time": "2024-11-02", "type": "offer", "value": 3}]}}
    (tmp_path / "plans.json").write_text(json.dumps(scenarios))
    flags = f"--origin=2024-10-30 --out={tmp_path}/out.jsonl --scenarios={tmp_path}/plans.json"
    flags += " --spans=sum:1-6/3 --below=sales=4"
    for role, frame in zip(("series", "events"), data.shops(), strict=True):
        frame.to_csv(tmp_path / f"{role}.csv", index=False)
        flags += f" --{role}={tmp_path}/{role}.csv"
    app(["forecast", str(FOLDERS["v2/vsmhn-shops"]), *flags.split()], standalone_mode=False)
    written = json.loads((tmp_path / "out.jsonl").read_text().splitlines()[0])
    asked = {"scenarios": scenarios, "spans": [{"statistic": "sum", "last": 6, "every": 3}], "below": {"sales": [4]}}
    reply = SHOPS.forecast(*data.shops(), id=written["id"], origin="2024-10-30", **asked)
    assert [written[part] for part in ("series", "spans", "scenarios")] == [
        reply[part] for part in ("series", "spans", "scenarios")
    ]
    assert reply["scenarios"]["s"]["series"]["sales"]["total"]["mean"] > 0


@pytest.mark.parametrize(
    ("scenario", "pointer", "message"),
    [
        ({"add_events": [{"time": "2024-11-03", "type": "delivery"}]}, "add_events/0/type", "not trained as planned"),
        (
            {"add_events": [{"time": "2024-11-03", "type": "ofer"}]},
            "add_events/0/type",
            "the planned types are 'offer'",
        ),
        ({"add_events": [{"time": "2020-01-01", "type": "offer"}]}, "add_events/0/time", "after the origin"),
        ({"remove_events": [{"time": "2024-11-03T05:00", "type": "offer"}]}, "remove_events", "no 'offer' is planned"),
        ({"covariates": {"start": "2024-11-03", "values": {"cost": [1]}}}, "covariates/values/cost", "no covariate"),
        ({"covariates": {"start": "2031-01-01", "values": {"price": [1]}}}, "covariates", "in the horizon"),
        ({"add_events": pd.DataFrame({"time": ["2024-11-03"], "kind": "offer"})}, "add_events", "'kind'"),
    ],
)
def test_a_change_that_the_model_would_pass_over_is_refused(scenario, pointer, message):
    with pytest.raises(InputError, match=message) as refusal:
        SHOPS.forecast(SHOPS.example(), scenarios={"s": scenario})
    assert refusal.value.pointer == f"/scenarios/s/{pointer}"


def test_auto_says_when_it_has_never_seen_the_plan():
    reply = AUTO.forecast(*shop(), scenarios={"s": {"add_events": [{"time": SOON, "type": "fair"}]}}, **ASKED)
    assert reply["scenarios"]["s"]["examples"] == {"fair": 0}
    assert any(note["code"] == "no_past_example" and "scenario 's'" in note["message"] for note in reply["warnings"])


def test_events_from_before_the_series_began_are_no_examples():
    plans = promotion(DAYS[[10, 50, 170, 190]])
    reply = AUTO.forecast(shop()[0][160:], plans, scenarios={"s": {"add_events": promotion([SOON])}}, **ASKED)
    assert reply["scenarios"]["s"]["examples"] == {"promo": 2}


def test_only_events_that_are_not_planned_earn_a_warning_for_coming_after_the_series():
    series, plans = shop()[0].dropna().drop(columns="price"), promotion([DAYS[50], SOON])
    for planned, is_warned in ((["promo"], False), ([], True)):
        reply = AUTO.forecast(series, plans, planned=planned)
        assert ("events_after_series" in [note["code"] for note in reply["warnings"]]) == is_warned
