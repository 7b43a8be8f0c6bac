"""From the demos' opening page, a person with files of their own: by mouse, by touch and by keyboard."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast import demo
from tests.support.browser import act, as_csv, download, saved, sent, settle, upload
from tests.support.service import in_thread
from tests.support.shop import PROMOTIONS, chain, sales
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
    command = "eventcast train --series sales.csv --events promotions.csv --planned promotion --horizon 56"
    assert shlex.split(page.text_content("#command"))[:-2] == command.split()

    page.fill("#event-time", "2025-03-10")  # beyond the horizon, which grows to take it in
    act(page, "click", "#event-save")
    planned = download(page)
    assert 200 < figure(page, "#gain") < 300
    act(page, "select_option", "#model", "shop")
    act(page, "click", "#use-files")
    page.click("text=API docs")
    act(page, "go_back")
    act(page, "reload")
    assert download(page) == planned

    act(page, "click", "[aria-label='Remove promotions.csv']")
    assert download(page)["series"] == AUTO.forecast(SALES, horizon=len(means(planned)))["series"]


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
    assert plans(page) == []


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
    assert [row[3] for row in cells(page, "#ids")[:4]] == [f"+{gain:.0f}", "0", "0", f"+{gain:.0f}"]
    page.fill("#horizon", "21")
    act(page, "press", "#horizon", "Enter")
    assert page.input_value("#id") == "Celle"
    act(page, "select_option", "#id", "Total")
    assert page.inner_text("#title") == "The next 3 weeks, in total over 3 ids"
    page.press("#charts", "ArrowLeft")
    assert f"Sat 4 Jan 2025 · {shops[shops['date'] == '2025-01-04']['sales'].sum()}" in page.inner_text("#spoken")

    risks = cells(page, "#watches")
    assert [row[0] for row in risks][::3] == ["Celle", "Aachen"]
    assert (int(risks[0][1].strip("%")) > 30, risks[1][1]) == (True, "<1%")


def test_a_promotion_is_planned_moved_and_compared_and_a_double_click_is_one_change(visit, url):
    page = visit(url)
    act(page, "select_option", "#model", "shop")
    given, added = plans(page), {"time": "2024-05-28T00:00:00", "type": "promotion", "value": 15}
    assert [page.input_value(f"#event-{name}") for name in ("type", "time", "value")] == [
        "promotion",
        "2024-05-28",
        "15",
    ]
    act(page, "dblclick", "#event-save")
    assert plans(page) == [given[0], added, *given[1:]]
    scenarios = {"more": {"add_events": [added]}, "none": {"planned_events": []}}
    more, none = (
        one["series"]["sales"] for one in SHOP.forecast(SHOP.example(), scenarios=scenarios)["scenarios"].values()
    )
    assert figure(page, "#gain") == round(more["total"]["mean"])
    page.click("#numbers summary")
    page.wait_for_selector("#numbers td")
    by_day = [float(row[3].replace("\u2212", "-")) for row in cells(page, "#numbers")]
    assert by_day == pytest.approx(more["difference"]["mean"], abs=0.51)

    act(page, "click", "#keep-plan")
    act(page, "check", "#plans [value='No plans at all']")
    assert figure(page, "#gain") == round(more["total"]["mean"] - none["total"]["mean"])

    page.click("[aria-label='Edit promotion, Mon 27 May 2024']")
    page.fill("#event-time", "2024-05-30")
    act(page, "click", "#event-save")
    assert plans(page)[1] == {"time": "2024-05-30T00:00:00", "type": "promotion", "value": 20}
    assert re.search(r"Thu 30 May 2024 · size\s20", page.inner_text("#planned-events"))
    lane = page.locator(".panel:has(> figcaption b:text-is('promotion')) .u-over")
    width = lane.bounding_box()["width"] / 42.5  # of a day; 28 of them are past
    lane.drag_to(lane, source_position={"x": 32 * width, "y": 9}, target_position={"x": 35 * width, "y": 9})
    settle(page)
    assert {"time": "2024-06-02T00:00:00", "type": "promotion", "value": 20} in plans(page)

    act(page, "dblclick", "#planned-events button:text('Remove') >> nth=0")
    assert len(plans(page)) == len(given)
    act(page, "reload")
    assert (page.input_value("#model"), len(plans(page))) == ("shop", len(given))
    act(page, "click", "[aria-label='Show Plan A']")
    assert plans(page) == [given[0], added, *given[1:]]


def test_on_a_phone_a_tap_reads_a_chart_and_changes_nothing(visit, url):
    page = visit(url, viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True, color_scheme="dark")
    with page.expect_file_chooser() as chooser:
        page.tap("#choose-files")
    files = {"sales.csv": SALES, "promotions.csv": PROMOTIONS.assign(discount=20)}
    chooser.value.set_files([{"name": name, "mimeType": "", "buffer": as_csv(one)} for name, one in files.items()])
    page.wait_for_selector("#planned-events li:has-text('promotion')")
    settle(page)
    lane = page.locator(".panel:has(> figcaption b:text-is('promotion')) .u-over")
    lane.tap(position={"x": lane.bounding_box()["width"] * 30 / 42.5, "y": 9})
    readings = page.locator(".reading").all_inner_texts()
    assert re.fullmatch(r"Tue 7 Jan 2025 · median 1\d\d, 90% band 1\d\d to 1\d\d", readings[0])
    assert readings[1] == "Mon 6 Jan to Fri 10 Jan 2025 · size 20"
    assert page.is_hidden("#undo")

    page.tap("#planned-events >> text=Edit")
    page.fill("#event-time", "2025-01-13")
    act(page, "tap", "#event-save")
    assert plans(page) == [
        {"time": "2025-01-13T00:00:00", "type": "promotion", "value": 20, "end": "2025-01-18T00:00:00"}
    ]
    assert page.locator("#event-save").bounding_box()["height"] >= 42
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert max(page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)")) < 40


def test_the_keyboard_is_enough(visit, url):
    page = visit(url)

    def tab_to(selector, key="Tab"):
        for _ in range(60):
            page.keyboard.press(key)
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"{key} never reaches {selector}")

    def press(key):
        page.keyboard.press(key)
        settle(page)
        assert page.evaluate("document.activeElement.tagName") != "BODY"

    with page.expect_file_chooser():
        tab_to("#choose-files")
        page.keyboard.press("Enter")
    upload(page, sales=SALES.assign(visits=1), promotions=PROMOTIONS)
    tab_to("[aria-label='visits in sales.csv']")
    page.keyboard.type("Not")
    settle(page)
    tab_to("#origin")
    press("ArrowLeft")
    tab_to("#charts")
    press("ArrowLeft")
    assert page.inner_text("#spoken").startswith(f"sales: Fri 3 Jan 2025 · {SALES['sales'].iloc[-3]}. promotion:")
    tab_to("#planned-events [aria-label^=Remove]")
    press("Enter")
    assert figure(page, "#gain") < -200
    tab_to("#download-csv")
    assert saved(page, "press", ":focus", "Enter")[0] == "sales-what-if-2025-01-04.csv"

    tab_to("#model", "Shift+Tab")
    page.keyboard.type("airport-n")
    settle(page)
    model = eventcast.load(demo.BUNDLES["airport-next"])
    scored = model.anomalies(sent(page) | {"model": None})["events"][-60:]
    strangest = max(scored, key=lambda event: event["score"] or -np.inf)
    named = f"{pd.Timestamp(strangest['time']):%a %-d %b, %H:%M}"
    assert page.locator("#strangest li").first.inner_text().split()[:5] == f"{strangest['type']} {named}".split()
    page.focus("#model")
    tab_to("#strangest button")
    press("Enter")
    assert f"{named} · {strangest['type']}" in page.inner_text("#spoken")
    press("End")
    assert f"{pd.Timestamp(scored[-1]['time']):%H:%M}" in page.inner_text("#spoken")
