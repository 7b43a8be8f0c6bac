"""From the demos' opening page, a person with files of their own: by mouse, by touch and by keyboard."""

import re
import shlex
import time

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast import demo
from tests.support.browser import act, as_csv, download, saved, sent, settle, upload
from tests.support.service import in_thread, wait_until
from tests.support.shop import DAYS, PROMOTIONS, chain, sales
from tests.support.watches import board_of, run

AUTO, SHOP = eventcast.load("auto"), eventcast.load(demo.BUNDLES["shop"])
SALES = sales()
SUM = [{"statistic": "sum"}, {"statistic": "mean"}]
DROP = """files => {
    const dataTransfer = new DataTransfer();
    for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch")
    chain().to_csv(folder / "shops.csv", index=False)
    keys = 'model = "auto"\nevery = "1d"\nid_column = "shop"\nbelow = {sales = 45}\nhorizon = 3'
    run(board := board_of(folder, f'[stock]\nseries = "{folder / "shops.csv"}"\n{keys}'))
    with in_thread(*demo.BUNDLES.values(), board=board, default_model=demo.DEFAULT) as api:
        yield f"http://127.0.0.1:{api.port}"


def drop(page, **frames):
    act(page, "evaluate", DROP, [[f"{name}.csv", as_csv(frame).decode()] for name, frame in frames.items()])


def means(reply):
    return np.array(reply["series"]["values"]["sales"]["mean"])


def figure(page, where):
    """The first figure in a part of the page."""
    return float(page.locator(f"{where} .figure").first.inner_text().replace(",", "").replace("\u2212", "-"))


def cells(page, table):
    return [row.split("\t") for row in page.locator(f"{table} tbody tr").all_inner_texts()]


def plans(page):
    return sent(page)["planned_events"]


def said(day):
    return f"{pd.Timestamp(day):%a %-d %b %Y}".replace("Sep", "Sept")


def chart(page, name):
    return page.locator(f".panel:has(> figcaption b:text-is('{name}')) .u-over").last


def spot(chart, ahead, past, horizon):
    """Some steps after the origin, on a chart that shows `past` steps before it."""
    return {"x": chart.bounding_box()["width"] * (past + ahead) / (past + horizon + 0.5), "y": 9}


def readings(page):
    return page.locator(".reading").all_inner_texts()


def test_sales_and_then_promotions_give_the_right_answer_which_outlasts_a_reload(visit, url):
    page = visit(url)
    drop(page, sales=SALES)
    assert page.input_value("#model") == "files:auto"
    assert page.locator("#model [value^=files]").all_inner_texts() == ["auto"]
    assert means(download(page))[6::7].max() < 5  # Sundays, for which the demo of a shop would say 64

    drop(page, promotions=PROMOTIONS)
    page.fill("#horizon", "8")
    act(page, "select_option", "#horizon-unit", "weeks")
    expected = AUTO.forecast(SALES, PROMOTIONS, planned=["promotion"], horizon=56, spans=SUM, explain=True)
    name, reply = saved(page, "click", "#download-json")
    assert name == "sales-forecast-2025-01-05.json"
    assert (reply["series"], reply["spans"]) == (expected["series"], expected["spans"])
    assert means(reply)[:5].min() > 1.3 * means(reply)[7:12].max()
    assert page.inner_text("#title") == "The next 8 weeks"
    assert "Mon 6 Jan to Fri 10 Jan 2025" in page.inner_text("#planned-events")
    assert figure(page, "#summary") == round(expected["spans"][0]["values"]["sales"]["mean"])
    why = expected["explanation"]["sales"]["parts"]["promotion"]
    assert figure(page, "#summary .part:has-text('promotion')") == round(sum(why)) > 200
    chart(page, "sales").hover(position=spot(chart(page, "sales"), 2, 56, 56))  # the last is headed "Why"
    parts = dict(part.rsplit(" ", 1) for part in readings(page)[-1].split(" · ")[1:])
    assert float(parts["promotion"]) == pytest.approx(why[1], abs=0.51)
    assert sum(float(part.replace("\u2212", "-")) for part in parts.values()) == pytest.approx(means(reply)[1], abs=1.6)
    command = "eventcast train --series sales.csv --events promotions.csv --planned promotion --horizon 56"
    assert shlex.split(page.text_content("#command"))[:-2] == command.split()

    page.fill("#event-time", "2025-03-10")  # beyond the horizon, which grows to take it in
    act(page, "click", "#event-save")
    planned = download(page)
    assert 200 < figure(page, "#gain") < 300
    act(page, "select_option", "#model", "shop")
    act(page, "click", "#use-files")
    gain = figure(page, "#gain")
    act(page, "select_option", "#statistic", "Average")
    assert figure(page, "#gain") == pytest.approx(gain / len(means(planned)), abs=0.06)
    assert page.inner_text("#gain").startswith("On average over")
    page.click("text=API docs")
    act(page, "go_back")
    act(page, "reload")
    assert download(page) == planned
    assert figure(page, "#summary") == pytest.approx(planned["spans"][1]["values"]["sales"]["mean"], abs=0.51)

    act(page, "click", "[aria-label='Remove promotions.csv']")
    assert download(page)["series"] == AUTO.forecast(SALES, horizon=len(means(planned)))["series"]


def test_the_horizon_says_where_it_stops_and_keeps_what_is_being_typed(visit, url):
    page, held = visit(url), []
    page.fill("#horizon", "6")
    act(page, "press", "#horizon", "Enter")
    page.fill("#horizon", "900")
    act(page, "press", "#horizon", "Enter")
    assert (
        page.inner_text("#horizon-hint")
        == f"airport was trained to look up to {page.input_value('#horizon')} hours ahead."
    )

    page.route("**/page/history", lambda request: held.append(request), times=1)
    page.fill("#horizon", "3")
    page.press("#horizon", "Enter")
    page.fill("#horizon", "12")
    wait_until(lambda: page.evaluate("1") and held)[0].continue_()
    settle(page)
    assert (page.inner_text("#title"), page.input_value("#horizon")) == ("The next 3 hours", "12")


def test_what_is_in_doubt_is_mended_by_a_button_and_what_was_guessed_by_a_list(visit, url):
    page = visit(url)
    closed = SALES.assign(
        sales=SALES["sales"].astype(object).mask(SALES.index == 50, "closed"), visits=SALES["sales"] * 3
    )
    past = pd.DataFrame({"date": ["05/08/2024", "02/09/2024", "04/11/2024"], "type": ["promotion", "promotion", ""]})
    drop(page, catalog_sales=closed, list=past)
    for cause, remedy in (("row 52, column 'sales'", "means no value"), ("day or the month first", "The day comes")):
        assert cause in page.inner_text("#error")
        assert "--" not in page.inner_text("#error")
        act(page, "click", f"#error button:has-text('{remedy}')")
    assert page.inner_text("#error") == ""
    assert [event["time"][:10] for event in sent(page)["events"]] == ["2024-08-05", "2024-09-02", "2024-11-04"]
    assert "1 event, from row 4, has no type and is called" in page.inner_text("#warnings")
    assert "how many a day" in page.text_content("#charts")

    act(page, "select_option", "[aria-label='visits in catalog_sales.csv']", "unused")
    assert list(sent(page)["series"]["values"]) == ["sales"]
    act(page, "click", "#event-save")  # to plan one is to say that they are known in advance
    assert page.is_checked("[name='planned promotion']")
    assert plans(page) == [{"time": "2025-01-06T00:00:00", "type": "promotion"}]

    for route, action in (("**/page/table", "#download-csv"), ("**/forecast", "#undo")):
        page.route(route, lambda refused: refused.fulfill(status=503, json={"detail": "too busy"}))
        page.click(action)
        page.wait_for_selector("#error :text('too busy')")
        page.unroute(route)
        page.press("text=Try again", "Enter")
        page.wait_for_selector("#error:empty", state="attached")
    settle(page)
    assert "planned_events" not in sent(page)
    assert not page.is_checked("[name='planned promotion']")
    act(page, "click", "text=Remove all")
    assert (page.input_value("#model"), page.inner_text("#data-title")) == (demo.DEFAULT, "Forecast your own data")


def test_several_shops_are_totalled_sorted_and_saved_and_an_empty_one_blocks_nothing(visit, url):
    page, shops = visit(url), chain()
    drop(page, promotions=PROMOTIONS, shops=shops)
    read = {"read": {"id_column": "shop"}, "planned": ["promotion"], "spans": SUM}
    expected = AUTO.totals(shops.dropna(), PROMOTIONS, by=[[], ["id"]], **read).to_frame("span")
    sums = expected[expected["statistic"] == "sum"]["mean"].tolist()
    assert page.input_value("#id") == "Bonn"
    assert [row[1] for row in cells(page, "#ids")] == [
        *(f"{one:,.0f}" for one in sums),
        "Not forecast: the series has no values",
    ]
    page.click("#ids thead >> text=sales in all")
    assert [row[0] for row in cells(page, "#ids")] == ["Total", "Essen", "Bonn", "Celle", "Aachen"]
    name, table = saved(page, "click", "#download-all")
    assert name == "shops-all-forecast-2025-01-05.csv"
    assert table[table["statistic"] == "sum"]["mean"].tolist() == pytest.approx(sums)

    act(page, "click", "#ids >> text=Celle")
    page.uncheck("#event-all")
    page.fill("#event-time", "2025-01-13")
    act(page, "click", "#event-save")
    gain = figure(page, "#gain")
    assert 100 < gain < 150
    assert [row[2] for row in cells(page, "#ids")[:4]] == [f"+{gain:.0f}", "0", "0", f"+{gain:.0f}"]
    page.fill("#horizon", "21")
    act(page, "press", "#horizon", "Enter")
    assert page.input_value("#id") == "Celle"
    act(page, "select_option", "#id", "Aachen")
    assert "'Aachen': the series has no values" in page.inner_text("#error")
    act(page, "select_option", "#id", "Total")
    assert page.inner_text("#title") == "The next 3 weeks, in total over 3 ids"
    page.press("#charts", "ArrowLeft")
    assert f"Sat 4 Jan 2025 · {shops[shops['date'] == '2025-01-04']['sales'].sum()}" in page.inner_text("#spoken")
    assert page.locator("#planned-events li").count() == 1  # which all shops share
    act(page, "click", "#planned-events >> text=Remove")
    assert [row[2][0] for row in cells(page, "#ids")[:3]] == ["\u2212"] * 3
    assert figure(page, "#gain") == pytest.approx(gain - 0.5 * 5 * (200 + 50 + 400), rel=0.15)

    totals = [float(row[1].replace(",", "")) for row in cells(page, "#ids")[:4]]
    act(page, "select_option", "#statistic", "Average")
    assert [21 * float(row[1]) for row in cells(page, "#ids")[:4]] == pytest.approx(totals, rel=0.01)

    risks, watched = cells(page, "#watches"), page.request.get(f"{url}/watches/stock").json()["rows"]
    assert page.locator("#watches thead th").all_inner_texts() == [
        "id",
        "risk: sales under 45",
        "sales, Wed 8 Jan 2025",
    ]
    assert [row[0] for row in risks][::3] == ["Celle", "Aachen"]
    assert (float(risks[0][1].strip("%")), risks[1][1]) == (pytest.approx(100 * watched[0]["risk"], abs=0.51), "<1%")
    assert float(risks[0][2]) == pytest.approx(watched[0]["values"]["sales"]["steps"][-1]["mean"], abs=0.06)


def test_a_shop_column_that_was_left_unused_is_offered_as_the_id(visit, url):
    page = visit(url)
    drop(page, shops=chain()[lambda shops: shops["date"] > "2024-12"])
    act(page, "select_option", "[aria-label='shop in shops.csv']", "unused")
    act(page, "click", "#error button:text('“shop” is the id')")
    assert (page.inner_text("#error"), page.input_value("#id")) == ("", "Bonn")


def test_a_promotion_is_planned_moved_and_compared_and_a_double_click_is_one_change(visit, url):
    page, example = visit(url), SHOP.example()
    act(page, "select_option", "#model", "shop")
    given, origin = plans(page), pd.Timestamp(sent(page)["origin"])
    days = pd.date_range(origin, periods=SHOP.describe()["horizon"] + 1)[1:]
    promotions = [one for one in given if one["type"] == "promotion"]
    free = [day for day in days if day.isoformat() not in [one["time"] for one in promotions]]
    added = {"time": free[0].isoformat(), "type": "promotion", "value": promotions[-1]["value"]}
    offered = [page.input_value(f"#event-{name}") for name in ("type", "time", "value")]
    assert offered == ["promotion", added["time"][:10], f"{added['value']:g}"]
    act(page, "dblclick", "#event-save")
    longer = sorted([*given, added], key=lambda one: one["time"])
    assert plans(page) == longer
    scenarios = {"more": {"add_events": [added]}, "none": {"planned_events": []}}
    more, none = (one["series"]["sales"] for one in SHOP.forecast(example, scenarios=scenarios)["scenarios"].values())
    assert figure(page, "#gain") == pytest.approx(more["total"]["mean"], abs=0.51)
    page.click("#numbers summary")
    page.wait_for_selector("#numbers td")
    by_day = [float(row[3].replace("\u2212", "-")) for row in cells(page, "#numbers")]
    assert by_day == pytest.approx(more["difference"]["mean"], abs=0.51)

    act(page, "click", "#keep-plan")
    assert f"added: promotion, {said(free[0])}, size" in page.inner_text("#plans li:has([value='Plan A'])")
    act(page, "check", "#plans [value='No plans at all']")
    assert figure(page, "#gain") == pytest.approx(more["total"]["mean"] - none["total"]["mean"], abs=0.51)

    page.click(f"[aria-label='Edit promotion, {said(promotions[0]['time'])}']")
    page.fill("#event-time", f"{free[2]:%F}")
    act(page, "click", "#event-save")
    assert promotions[0] | {"time": free[2].isoformat()} in plans(page)
    assert f"{said(free[2])} · size\xa0{promotions[0]['value']:g}" in page.inner_text("#planned-events")
    lane = chart(page, "promotion")
    start, end = (spot(lane, (day - origin).days, 2 * len(days), len(days)) for day in (free[2], free[4]))
    lane.drag_to(lane, source_position=start, target_position=end)
    settle(page)
    assert promotions[0] | {"time": free[4].isoformat()} in plans(page)

    act(page, "dblclick", "#planned-events button:text('Remove') >> nth=0")
    assert len(plans(page)) == len(given)
    act(page, "reload")
    assert (page.input_value("#model"), len(plans(page))) == ("shop", len(given))
    assert page.is_checked("#plans [value='No plans at all']")
    act(page, "click", "[aria-label='Show Plan A']")
    assert plans(page) == longer


def test_events_on_a_daily_clock_are_expected_on_the_days_that_they_fall_on(visit, url):
    page = visit(url)
    hours = {"delivery": pd.Timedelta(0), "outage": pd.Timedelta("14h37min")}
    log = pd.concat(pd.DataFrame({"time": DAYS[4::7] + hour, "type": kind}) for kind, hour in hours.items())
    drop(page, sales=SALES, log=log)
    reply, coming, windows = download(page), pd.date_range(DAYS[-1], periods=15), []
    for event in reply["events"]:
        # A delivery is at its day's first moment, and an outage at any later one.
        starts, ends = (coming + pd.Timedelta(into) * int(event["type"] == "outage") for into in ("1s", "1D"))
        days = coming[(ends > event["earliest"]) & (starts <= event["latest"])]
        windows.append(said(days[0]) if len(days) == 1 else f"{said(days[0])[:-5]} to {said(days[-1])}")
    assert {event["type"] for event in reply["events"]} == set(hours)
    assert page.locator("#outlook .short .hint").all_inner_texts() == windows

    for place, (kind, cell, verb) in enumerate([("delivery", 4, "Plan"), ("outage", 5, "Suppose")], 1):
        chart(page, kind).hover(position=spot(chart(page, kind), 5 + hours[kind] / pd.Timedelta(days=1), 28, 14))
        rate = re.fullmatch(r"Fri 10 Jan 2025 · (\S+) a day, 90% band \S+ to \S+", readings(page)[place])[1]
        assert float(rate) == pytest.approx(24 * reply["intensity"]["types"][kind]["mean"][cell], abs=0.006)
        page.select_option("#event-type", kind)
        assert page.inner_text("#event-verb") == f"{verb} one more"


def double_tap(page, selector):
    """The touches carry their own times, so they are a double tap however slow the machine is."""
    page.locator(selector).scroll_into_view_if_needed()
    box, now, tools = page.locator(selector).bounding_box(), time.time(), page.context.new_cdp_session(page)
    finger = [{"x": box["x"] + 9, "y": box["y"] + 9}]
    for step, (kind, points) in enumerate([("touchStart", finger), ("touchEnd", [])] * 2):
        tools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points, "timestamp": now + step / 20})
        settle(page)


def test_on_a_phone_a_tap_reads_a_chart_and_changes_nothing_and_every_card_can_be_used(visit, url):
    page = visit(url, viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True, color_scheme="dark")
    with page.expect_file_chooser() as chooser:
        page.tap("#choose-files")
    shops = chain().reset_index(drop=True).astype({"sales": object})
    shops.loc[300, "sales"] = "closed"
    files = {"shops.csv": shops, "promotions.csv": PROMOTIONS.assign(discount=20)}
    chooser.value.set_files([{"name": name, "mimeType": "", "buffer": as_csv(one)} for name, one in files.items()])
    act(page, "tap", "#error button:has-text('means no value')")
    act(page, "tap", "#ids >> text=Celle")
    lane = chart(page, "promotion")
    lane.tap(position=spot(lane, 2, 14, 14))
    assert re.fullmatch(r"Tue 7 Jan 2025 · median \d\d, 90% band \d\d to \d+", readings(page)[0])
    assert readings(page)[1] == "Mon 6 Jan to Fri 10 Jan 2025 · size 20"
    assert page.is_hidden("#undo")

    page.tap("#planned-events >> text=Edit")
    page.fill("#event-time", "2025-01-13")
    act(page, "tap", "#event-save")
    assert plans(page) == [
        {"time": "2025-01-13T00:00:00", "type": "promotion", "value": 20, "end": "2025-01-18T00:00:00"}
    ]
    act(page, "tap", "#plans label:has-text('No plans at all')")
    assert 100 < figure(page, "#gain") < 150
    act(page, "tap", "#keep-plan")
    assert "on screen" in page.inner_text("#plans li:has([value='Plan A'])")
    act(page, "tap", "#event-save")
    double_tap(page, "#planned-events [aria-label^=Remove] >> nth=0")
    assert len(plans(page)) == 1
    gains = page.locator("#ids th:has-text('gain')").bounding_box()
    assert gains["x"] + gains["width"] < 390

    page.route("**/page/table", lambda refused: refused.fulfill(status=503, json={"detail": "too busy"}))
    page.tap("#download-csv")
    assert 0 <= page.wait_for_selector("#error :text('too busy')").bounding_box()["y"] < 800
    page.unroute("**/page/table")
    assert saved(page, "tap", "text=Try again")[0] == "shops-Celle-what-if-2025-01-05.csv"
    assert page.locator("#event-save").bounding_box()["height"] >= 42
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert max(page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)")) < 40


def tab_to(page, selector, key="Tab"):
    """Returns what had the focus on the way: the id of each stop's card."""
    passed = []
    for _ in range(60):
        page.keyboard.press(key)
        card = "selector => !document.activeElement.matches(selector) && [document.activeElement.closest('.card')?.id]"
        if not (stop := page.evaluate(card, selector)):
            return passed
        passed += stop
    pytest.fail(f"{key} never reaches {selector}")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    settle(page)
    assert page.evaluate("document.activeElement.tagName") != "BODY"


def test_the_keyboard_is_enough_to_mend_files_and_to_read_and_save_their_forecast(visit, url):
    page = visit(url)
    with page.expect_file_chooser():
        tab_to(page, "#choose-files")
        page.keyboard.press("Enter")
    muddled = PROMOTIONS.assign(end=PROMOTIONS["end"].to_numpy()[::-1]).set_axis(["on", "booked", "type"], axis=1)
    upload(page, sales=SALES.assign(visits=1), promotions=muddled)
    tab_to(page, "#error button")
    press(page, "Enter")
    assert page.get_attribute(":focus", "aria-label") == "on in promotions.csv"
    press(page, "End")
    tab_to(page, "[aria-label='visits in sales.csv']", "Shift+Tab")
    press(page, "N")
    tab_to(page, "#horizon")
    press(page, "3", "Tab", "ArrowDown")
    assert page.inner_text("#title") == "The next 3 weeks"
    tab_to(page, "#origin")
    press(page, "ArrowLeft")
    tab_to(page, "#charts")
    press(page, "ArrowLeft")
    assert page.inner_text("#spoken").startswith(f"sales: Fri 3 Jan 2025 · {SALES['sales'].iloc[-3]}. promotion:")
    tab_to(page, "#planned-events [aria-label^=Remove]")
    press(page, "Enter")
    assert figure(page, "#gain") < -30
    tab_to(page, "#download-csv")
    assert saved(page, "press", ":focus", "Enter")[0] == "sales-what-if-2025-01-04.csv"


def test_the_keyboard_is_enough_to_move_keep_and_compare_a_plan_and_to_sort_the_tables(visit, url):
    page = visit(url, locale="en-US")
    upload(page, shops=chain(), promotions=PROMOTIONS)
    page.focus("#charts")
    assert not {"ids", "watches"} & set(tab_to(page, "#planned-events [aria-label^=Edit]"))
    press(page, "Enter", *"0113", "Enter")  # the month and the day
    assert "Mon 13 Jan to Fri 17 Jan 2025" in page.inner_text("#planned-events")
    tab_to(page, "#keep-plan")
    press(page, "Enter")
    tab_to(page, "#plans :checked")
    press(page, "ArrowDown")
    assert "against no plans at all" in page.inner_text("#gain")
    assert page.input_value(":focus") == "No plans at all"
    tab_to(page, "#ids [name='sort 1']")
    press(page, "Enter")
    tab_to(page, "#ids [name='id Essen']")
    press(page, "Enter")
    assert page.inner_text("#title") == "The next 14 days of Essen"
    tab_to(page, "#watches [name='sort 0']")
    press(page, "Enter")
    assert [row[0] for row in cells(page, "#watches")] == ["Bonn", "Celle", "Essen", "Aachen"]


def test_the_strangest_event_is_named_and_the_keyboard_reaches_it(visit, url):
    page = visit(url)
    act(page, "select_option", "#model", "airport-next")
    model = eventcast.load(demo.BUNDLES["airport-next"])
    scored = model.anomalies(sent(page) | {"model": None})["events"][-60:]
    strangest = max(scored, key=lambda event: event["score"] or -np.inf)
    named = f"{pd.Timestamp(strangest['time']):%a %-d %b, %H:%M}"
    assert page.locator("#strangest li").first.inner_text().split()[:5] == f"{strangest['type']} {named}".split()
    page.focus("#model")
    tab_to(page, "#strangest button")
    press(page, "Enter")
    assert f"{named} · {strangest['type']}" in page.inner_text("#spoken")
    press(page, "End")
    assert f"{pd.Timestamp(scored[-1]['time']):%H:%M}" in page.inner_text("#spoken")
    before = page.inner_text("#origin-text")
    tab_to(page, "#event-save")
    press(page, "Enter")
    assert before != page.inner_text("#origin-text") == f"{pd.Timestamp(download(page)['origin']):%a %-d %b %Y, %H:%M}"
