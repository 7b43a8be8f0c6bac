"""What the service makes of files that it is told nothing about."""

import base64
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eventcast import demo
from tests.support.browser import as_csv
from tests.support.service import BUNDLES, in_thread
from tests.support.shop import DAYS, PROMOTIONS, STARTS, chain, sales
from tests.support.variants import plant_frames

SALES, RNG = sales(), np.random.default_rng(0)
MOMENTS = DAYS[0] + pd.to_timedelta(np.sort(RNG.integers(0, 220 * 86400, 300)), unit="s")


@pytest.fixture(scope="module")
def api():
    with in_thread(demo.BUNDLES["shop"], BUNDLES / "rnn-ode", default_model="shop") as api:
        yield api


def ask(api, *contents, route="/page/history", columns=None, **more):
    files = [{"name": f"{n}.csv", "base64": base64.b64encode(as_csv(one)).decode()} for n, one in enumerate(contents)]
    files[0]["columns"] = columns or {}
    return api.post(route, json={"files": files} | more).json()


def uses(reply):
    """Each table's role, and then its columns' uses."""
    return [
        " ".join([one["role"], *(column["use"] for column in one["columns"])]) for one in reply["reading"]["sheets"]
    ]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (SALES.assign(type=np.where(SALES.index % 9, "none", "fair")), "series time variable covariate"),
        (SALES[RNG.random(len(SALES)) < 0.3], "series time variable"),
        (SALES.assign(end=DAYS).rename(columns={"date": "start"}), "series time variable unused"),
        (chain(), "series time id variable"),
        (chain().assign(area=lambda shops: shops["shop"].str.len()), "series time id variable unused"),
        (chain().rename(columns={"shop": "type"}), "series time id variable"),
        (SALES.assign(sales=SALES["sales"][:-10], price=SALES.index % 5), "series time variable covariate"),
        (SALES.assign(sales=SALES["sales"][:-3], heat=SALES.index % 5), "series time variable variable"),
        (PROMOTIONS.assign(discount=20, promo_id=range(7)), "events time end type value unused"),
        (pd.DataFrame({"date": DAYS[::28], "type": "mail", "value": 3}), "events time type value"),
        (pd.DataFrame({"at": MOMENTS, "queue": ["a", "b"] * 150, "minutes": 5}), "events time type value"),
        (pd.DataFrame({"date": STARTS}), "events time"),
        (PROMOTIONS.set_axis(["Beginn", "Ende", "Art"], axis=1), "events time end type"),
        (PROMOTIONS.set_axis(["du", "au", "offre"], axis=1).iloc[:, ::-1], "events type end time"),
    ],
)
def test_a_files_role_and_its_columns_are_told_from_the_content(api, frame, expected):
    reply = ask(api, frame)
    assert (uses(reply), reply.get("detail")) == ([expected], None)


def test_rare_or_typed_numbers_beside_a_series_are_events_and_the_log_has_its_ids(api):
    offers = pd.DataFrame({"date": STARTS, "discount": 10})
    assert uses(ask(api, offers, SALES)) == ["events time value", "series time variable"]
    daily = pd.DataFrame({"date": DAYS, "type": "advert", "spend": 10})
    assert uses(ask(api, daily, SALES)) == ["events time type value", "series time variable"]
    own = pd.DataFrame({"date": STARTS[:6], "Shop": ["Bonn", "Celle"] * 3, "what": "flyer"})
    reply = ask(api, chain(), own, id="Celle")
    assert uses(reply)[1] == "events time id type"
    assert [event["time"][:10] for event in reply["events"]] == ["2024-07-23", "2024-09-24", "2024-12-03"]


def test_two_columns_of_dates_are_a_start_and_an_end_only_if_one_is_never_later(api):
    offers = PROMOTIONS.set_axis(["Beginn", "Ende", "type"], axis=1)
    reply = ask(api, SALES, offers.to_csv(index=False, sep=";", date_format="%d.%m.%Y").encode())
    assert reply["events"][-1] == {"time": "2025-01-06T00:00:00", "type": "promotion", "end": "2025-01-11T00:00:00"}
    assert "--time-column Beginn --end-column Ende" in reply["command"]
    assert "could each be the time" in ask(api, SALES, offers.assign(Ende=STARTS[::-1]))["detail"]


def test_events_before_a_new_ids_series_are_noted_for_that_id_alone(api):
    shops = pd.concat([SALES.assign(shop="old"), SALES[-40:].assign(shop="new")])
    old, new = ({one["message"] for one in ask(api, shops, PROMOTIONS, id=key)["warnings"]} for key in ("old", "new"))
    assert new - old == {"5 events come before the series of 'new' starts"}
    assert not any("before the series" in message for message in old)


def test_a_workbook_may_hold_both(api):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        PROMOTIONS.to_excel(writer, sheet_name="Offers & more", index=False)
        SALES.to_excel(writer, sheet_name="Daily", index=False)
    reply = ask(api, book.getvalue())
    assert uses(reply) == ["series time variable", "events time end type"]
    assert "--sheet 'Daily,Offers & more'" in reply["command"]


def test_later_events_are_plans_and_lengthen_the_horizon_unless_they_come_at_any_time(api):
    late = pd.DataFrame({"start": ["2025-02-03"], "end": "2025-02-05", "type": "promotion"})
    card = ask(api, SALES, PROMOTIONS, late)["card"]
    assert (card["planned_types"], card["horizon"]) == (["promotion"], 35)
    for reply in (
        ask(api, SALES, pd.DataFrame({"time": MOMENTS, "type": "alarm"})),
        ask(api, SALES, PROMOTIONS, planned={"promotion": False}),
    ):
        assert reply["card"]["planned_types"] == []
        assert "events_after_series" in [warning["code"] for warning in reply["warnings"]]


def test_files_go_to_a_trained_model_that_fits_and_never_to_a_demo(api):
    series, events = plant_frames()
    assert ask(api, events, series)["card"]["name"] == "rnn-ode"
    assert ask(api, series[::24])["card"]["name"] == "auto"  # its column, at another step
    assert ask(api, SALES, prefer="shop")["card"]["name"] == "auto"
    assert "shop is a demo" in ask(api, SALES, model="shop")["detail"]
    with in_thread(demo.BUNDLES["shop"], auto=False) as without:
        assert "auto is switched off" in ask(without, SALES)["detail"]


def test_a_bad_cell_costs_only_its_own_id(api):
    shops = chain().reset_index(drop=True).rename(columns={"shop": "id"})
    shops.loc[300, "sales"] = "closed"
    reply = ask(api, shops)
    assert reply["id"] == "Celle"
    assert "'Bonn' cannot be forecast. 0.csv, row 302" in reply["warnings"][0]["message"]
    every = ask(api, shops, route="/page/ids")
    assert [[row["id"] for row in every[part]] for part in ("rows", "failed")] == [
        ["Celle", "Essen"],
        ["Aachen", "Bonn"],
    ]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["time", "id", "variable", "covariate", "meter", "unused"]), min_size=3, max_size=3))
def test_whatever_the_columns_are_said_to_be_they_are_used_so_or_refused_with_the_controls(api, chosen):
    frame = SALES[:30].assign(visits=range(0, 90, 3))
    reply = ask(api, frame, columns={"series": dict(zip(frame, chosen, strict=True))})
    assert reply.get("status", 422) == 422
    shown = dict(zip(frame, uses(reply)[0].split()[1:], strict=True))
    if "card" in reply:
        assert set(reply["series"]) == {name for name, use in shown.items() if use in ("variable", "meter")}
        assert set(reply["covariates"]) == {name for name, use in shown.items() if use == "covariate"}
        assert [shown["sales"], shown["visits"]] == chosen[1:]


def test_files_may_be_given_by_role(api):
    file = {"name": "sales.csv", "base64": base64.b64encode(as_csv(SALES)).decode()}
    by_role, listed = (api.post("/page/history", json={"files": files}) for files in ({"series": file}, [file]))
    assert by_role.status_code == 200
    assert uses(by_role.json()) == uses(listed.json())
