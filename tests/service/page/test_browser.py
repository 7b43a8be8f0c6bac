"""The page in a real browser, checked against the Python interface on the same bundles."""

import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import eventcast
from eventcast.bundle.manifest import Effect
from eventcast.data.spec import Holidays
from tests.support.browser import act, download, sent, upload
from tests.support.columns import column
from tests.support.service import BUNDLES, serving
from tests.support.variants import by_id, plant_frames, variant

KEY = "open-sesame"
ODD = {"load": "<img src=x onerror=alert(1)>", "outage": "__proto__", "repair": "=1+1 '$(echo x)' <b>雨</b>"}
SERIES, EVENTS = plant_frames()
PLANT = eventcast.load(BUNDLES / "rnn-ode")
ASKED = {"spans": [{"statistic": "sum"}, {"statistic": "mean"}], "explain": True}  # of every series
OUTAGE = Effect(type="outage", target="load", kind="adds", lags=(0, 2, 4, 6), values=(0, -10, -30, 0))
NO_EFFECT = Effect(type="outage", target="load", kind="multiplies", lags=(0, 2), values=(1, 1))
# The stored network takes none of these, but the page must show and send them.
EVERY_KIND = {
    "reading": {"categories": ["sky", "site"]},
    "description": "A <b>plant</b>.",
    "past_covariates": (column("heat", unit="°C"), column("sky", "rain", "sun")),
    "static": (column("site", "north", "south"),),
    "holidays": Holidays(code="XX", days={"Founding Day": (19_787,)}),  # 5 March 2024
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles")
    variant(folder / "odd &amp; names", ODD)
    variant(folder / "paris", timezone="Europe/Paris")
    variant(folder / "monthly", step="1mo")
    variant(folder / "numbered", numbered=True, step="1s")
    variant(folder / "columns", effects=(OUTAGE, NO_EFFECT), **EVERY_KIND)
    return folder


@pytest.fixture(scope="module")
def url(browser, folder):
    with serving(BUNDLES, folder, default_model="rnn-ode", max_body_mb=1) as server:
        yield server.url


def run_curl(page, **variables):
    page.click("#copy-curl")
    page.wait_for_selector("#copied:not(:empty)")
    script = page.input_value("#curl").encode()
    return json.loads(subprocess.check_output(["sh"], input=script, env=os.environ | variables))


def painted(page, panel):
    """How many pixels of a panel have a colour that is not a grey."""
    count = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
        .filter((red, at, all) => at % 4 === 0 && all[at + 3] > 200 && Math.abs(red - all[at + 2]) > 60).length"""
    return page.locator(".panel canvas").nth(panel).evaluate(count)


def test_it_opens_on_the_examples_forecast_and_exports_it(visit, url):
    page = visit(url, permissions=["clipboard-read", "clipboard-write"])
    expected = PLANT.forecast(PLANT.example(), **ASKED)
    assert page.locator(".panel b").all_inner_texts() == ["load", "outage", "repair", "load"]
    assert min(painted(page, panel) for panel in range(3)) > 100
    assert page.inner_text("#origin-text") == f"{pd.Timestamp(expected['origin']):%a %-d %b %Y, %H:%M}"
    assert download(page) == expected
    assert download(page, "csv")["mean"].equals(expected.to_frame()["mean"])
    if shutil.which("curl"):
        assert run_curl(page) == expected
        assert page.evaluate("navigator.clipboard.readText()") == page.input_value("#curl")


def test_moving_the_origin_back_compares_with_what_happened(visit, url):
    page = visit(url)
    upload(page, series=SERIES.to_csv(index=False, sep=";", decimal=",").encode("utf-16"), events=EVENTS)
    assert download(page) == PLANT.forecast(SERIES, EVENTS, **ASKED)
    act(page, "click", "#back")
    earlier = PLANT.forecast(SERIES, EVENTS, origin=SERIES["time"][93], **ASKED)
    assert download(page) == earlier
    bands = earlier.to_frame("series").merge(SERIES)
    inside = bands["load"].between(bands["0.05"], bands["0.95"]).sum()
    assert page.locator(".reading").first.inner_text() == f"{inside} of 6 fell inside the 90% band"
    assert re.findall(r"happened:\s(\d+)", page.inner_text("#outlook")) == ["0", "1"]
    act(page, "select_option", "#model", "rnn-ode (example)")
    assert download(page) == PLANT.forecast(PLANT.example(), **ASKED)


def test_unexpected_values_are_flagged_when_asked_for(visit, url):
    page = visit(url)
    spiked = SERIES.assign(load=SERIES["load"].mask(SERIES.index == 90, 260))
    upload(page, series=spiked, events=EVENTS)
    act(page, "check", "#strange")
    page.select_option("#route", "anomalies")
    expected = PLANT.anomalies(EVENTS, series=spiked, since=SERIES["time"][76])
    assert download(page)["series"] == expected["series"]
    assert download(page, "csv")["anomalous"][90 - 76]
    assert re.search(r"Unexpected values.*of the last 24 values.*4 Mar, 18:00", page.inner_text("#outlook"), re.S)


def test_events_are_added_and_removed(visit, url):
    page = visit(url)
    upload(page, series=SERIES, events=EVENTS)
    unedited = download(page)
    page.fill("#event-time", "2024-03-05T02:30")
    act(page, "click", "#event-save")
    more = pd.concat([EVENTS, pd.DataFrame({"time": [pd.Timestamp("2024-03-05T02:30")], "type": "outage"})])
    assert download(page) == PLANT.forecast(SERIES, more, **ASKED) != unedited
    assert "the log as given" in page.inner_text("#legend")

    act(page, "click", "#undo")
    page.click("#recent summary")
    act(page, "click", "#recent-events button:text('Remove') >> nth=0")
    assert download(page) == PLANT.forecast(SERIES, EVENTS[:-1], **ASKED) != unedited

    act(page, "click", "#undo")
    assert download(page) == unedited
    page.fill("#event-time", "2024-03-05T03:01")
    page.click("#event-save")
    assert "up to Tue 5 Mar, 03:00" in page.inner_text("#event-problem")
    page.fill("#event-time", "2024-03-05T02:01")
    assert page.inner_text("#event-problem") == ""


@pytest.mark.parametrize(
    ("model", "frames", "origin"),
    [
        ("paris", plant_frames(58, "2024-10-25", zone="Europe/Paris"), "Sun 27 Oct 2024, 02:00"),
        ("monthly", plant_frames(60, "2019-01-31", "ME"), "Jun 2023"),
        ("numbered", (SERIES.assign(time=range(100)), EVENTS.assign(time=EVENTS.index * 7.5 - 5)), "step 93"),
    ],
)
def test_other_clocks_are_shown_as_written(visit, url, folder, model, frames, origin):
    page, (series, events) = visit(url), frames
    act(page, "select_option", "#model", model)
    upload(page, series=series, events=events)
    act(page, "click", "#back")
    assert (page.input_value("#model"), page.inner_text("#origin-text")) == (f"files:{model}", origin)
    expected = eventcast.load(folder / model).forecast(series, events, origin=series["time"].iloc[-7])
    assert download(page)["series"] == expected["series"]


def test_names_from_data_stay_text(visit, url):
    page = visit(url, viewport={"width": 360, "height": 700})
    act(page, "select_option", "#model", "odd &amp; names")
    series, events = by_id(**{"<i>a</i>": (SERIES, EVENTS), "<script>": plant_frames(seed=1)})
    upload(page, series=series.rename(columns=ODD), events=events.replace(ODD))
    act(page, "select_option", "#id", "<script>")
    assert page.locator(".panel b").all_inner_texts()[:3] == list(ODD.values())
    assert page.locator("main :is(img, i, script, b b), #outlook bdi *").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert download(page)["id"] == "<script>"
    assert not download(page, "csv")["name"].str.startswith("=").any()
    if shutil.which("curl"):
        assert run_curl(page) == download(page)


def test_every_kind_of_column_is_shown_and_sent(visit, url):
    page = visit(url)
    act(page, "select_option", "#model", "columns")
    upload(page, series=SERIES.assign(heat=range(100), sky=["rain", "sun"] * 50, site="south"), events=EVENTS)
    assert page.locator(".panel b").all_inner_texts()[4:] == ["holidays of XX", "heat (°C)", "sky"]
    request = sent(page)
    assert (request["static"], request["series"]["values"]["sky"][-2:]) == ({"site": "south"}, ["rain", "sun"])
    assert page.inner_text("#description") == "A <b>plant</b>."
    assert "site is south" in page.inner_text("#about")
    page.click("#effects-field summary")
    assert "up to \u221230, 4 hours after" in page.inner_text("#effects")
    assert page.inner_text("#effects").endswith("none found")


def test_a_model_that_is_chosen_and_does_not_fit_says_why_and_loses_no_file(visit, url):
    page = visit(url)
    upload(page, series=SERIES.rename(columns={"load": "heat"}))
    assert page.input_value("#model") == "files:auto"
    act(page, "select_option", "#model", "files:rnn-ode")
    assert "the model needs 'load'" in page.inner_text("#error")
    act(page, "click", "text=Use a model that fits")
    assert (page.input_value("#model"), page.inner_text("#error")) == ("files:auto", "")
    assert list(download(page)["series"]["values"]) == ["heat"]


def test_problems_are_said_in_words_and_can_be_mended(visit, url):
    page = visit(url)
    upload(page, series=b"x" * 1_100_000)
    assert "command line" in page.inner_text("#error")
    upload(page, series=SERIES[:20].assign(time=[f"04/03/2024 {hour:02}:00" for hour in range(20)]))
    assert page.is_hidden("#figure")
    act(page, "click", "text=The day comes first")
    assert page.inner_text("#error") == ""
    assert page.inner_text("#origin-text") == "Mon 4 Mar 2024, 19:00"
    assert "20 of 48 steps" in page.inner_text("#warnings")


@pytest.mark.parametrize("family", ["vsmhn", "dualtpp", "wgp-ln", "fd-dir-pp"])
def test_every_family_has_its_view(visit, url, family):
    page, model = visit(url), eventcast.load(BUNDLES / family)
    act(page, "select_option", "#model", family)
    assert painted(page, 0) > 100
    if "/forecast" in model.describe()["routes"]:
        assert download(page) == model.forecast(model.example(), **(ASKED if family == "vsmhn" else {}))
    else:
        assert download(page) == model.next_event(model.example())
        page.select_option("#route", "anomalies")
        assert download(page)["events"][-1] == model.anomalies(model.example())["events"][-1]
    latest = page.inner_text("#origin-text")
    act(page, "click", "#back")
    assert page.inner_text("#origin-text") != latest
    act(page, "click", "#event-save")
    assert page.locator("#legend .other").count() == 1


def test_a_next_event_model_can_be_asked_about_an_event_after_the_last(visit, url):
    page = visit(url)
    act(page, "select_option", "#model", "fd-dir")
    page.fill("#event-time", "2031-01-02T03:04")
    act(page, "click", "#event-save")
    assert download(page)["origin"] == "2031-01-02T03:04:00"
    assert page.inner_text("#origin-text").startswith("Thu 2 Jan 2031, 03:04")
    act(page, "click", "#back")
    assert download(page)["origin"] < "2031"


@pytest.fixture(scope="module")
def locked(browser):
    with serving(BUNDLES / "rnn-ode", api_keys=KEY) as server:
        yield server.url


def test_an_api_key_is_asked_for_kept_and_left_out_of_curl(visit, locked):
    page = visit(locked)
    for key, before in (("wrong", "needs an API key"), (KEY, "not accepted")):
        assert before in page.inner_text("#error")
        page.keyboard.type(key)
        act(page, "press", "#key", "Enter")
    page.click("#key-toggle")
    page.press("#key", "Enter")  # an empty form must not erase the key
    act(page, "reload")
    assert download(page) == PLANT.forecast(PLANT.example(), **ASKED)
    if shutil.which("curl"):
        assert run_curl(page, EVENTCAST_API_KEY=KEY) == download(page)
        assert KEY not in page.input_value("#curl")
    page.click("text=API docs")
    assert try_the_example(page).status == 200


def try_the_example(page):
    page.click('.opblock-summary-path[data-path="/forecast"]')
    page.wait_for_function("() => document.querySelector('.opblock textarea')?.value.includes('series')")
    with page.expect_response("**/forecast") as answered:
        page.click("button.execute")
    return answered.value


def test_the_example_in_docs_works_offline(visit, url):
    page = visit(url, "/docs")
    assert try_the_example(page).status == 200
    assert "quantiles" in page.inner_text(".live-responses-table")


def test_docs_fetch_their_examples_once_given_a_key(visit, locked):
    page = visit(locked, "/docs")
    page.click("button.authorize")
    page.fill(".auth-container input", KEY)
    with page.expect_response("**/openapi.json"):
        page.click(".auth-container button.authorize")
    page.click(".auth-container .btn-done")
    assert try_the_example(page).status == 200
