"""The README, the walk-through and the guides, followed as a reader would; the links; the reference of settings."""

import re
import tomllib

import pandas as pd
import pytest

import eventcast
from eventcast.forecasters.components.settings import Settings as JointSettings
from eventcast.forecasters.dualtpp.settings import Settings as DualSettings
from eventcast_training.options import TrainOptions
from eventcast_training.recipes.next_event.recipe import Settings as NextSettings
from tests.support.manual import ROOT, follow
from tests.support.worlds import QUICK, TOKEN, plant

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
# Enough to learn the guides' effects; and the least that gives a model, where only the commands are on trial.
LEARNS = QUICK | {"windows": 1500, "epochs": 3, "batches": 15}
RUNS = TOKEN | {"members": 0, "responses": False}


def test_the_readme(tmp_path):
    for name, table in zip(("series", "events"), plant(10), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    output = follow(ROOT / "README.md", tmp_path, {"rnn-ode": RUNS})
    assert {"load", "outage"} <= set(pd.read_csv(tmp_path / "forecast.csv").name)
    assert '"name":"airport"' in output
    assert (tmp_path / "bundles" / "mine" / "manifest.json").exists()


def test_the_walk_through(tmp_path):
    output = follow(DOCS / "walkthrough.md", tmp_path, {"rnn-ode": RUNS})
    assert '"any_step"' in output
    assert 'eventcast_requests_total{model="newark",route="/forecast",status="200"} 2.0' in output
    assert "flatter the model" not in output
    assert all((tmp_path / name).stat().st_size for name in ("report.html", "forecast.png", "forecast.csv"))


def test_the_guide_to_sales_finds_the_promotion_and_the_holiday(tmp_path):
    output = follow(DOCS / "sales.md", tmp_path, {"vsmhn": LEARNS})
    assert int(re.search(r"The promotion adds (\d+)", output)[1]) == pytest.approx(300, rel=0.15)
    north = pd.read_csv(tmp_path / "forecast.csv", parse_dates=["time"]).query("id == 'north'").set_index("time")
    medians = north.loc[["2024-07-03", "2024-07-04", "2024-07-10"], "0.5"]
    assert medians.tolist() == pytest.approx([120, 0.6 * 120, 1.5 * 120], rel=0.2)


def test_the_guide_to_sensors_heeds_the_alarm_and_finds_the_fault(tmp_path):
    settings = LEARNS | {"epochs": 6, "batches": 25, "variants": ["strict", "free", "global"]}
    output = follow(DOCS / "sensors.md", tmp_path, {"rnn-ode": settings})
    assert "--missing=-999" in output
    assert "'kwh' only rises" in output
    before, after = ([int(hot), int(trip)] for hot, trip in re.findall(r"(\d+)% to pass 66 degrees, (\d+)%", output))
    assert before[0] < 40
    assert after[0] > 70  # it is certain; so tiny a model said 80 to 82 on three seeds
    assert after[1] > 2 * before[1]
    scores = pd.read_csv(tmp_path / "scores.csv").query("name == 'temperature'").set_index("time")
    assert scores.anomalous["2024-05-26T04:00:00"]


def test_the_guide_to_a_log_counts_the_calls_and_flags_the_new_type(tmp_path):
    tiny = {"dualtpp": {"width": 6, "memory": 8, "epochs": 1}, "fd-dir": {"width": 8, "points": 4, "epochs": 1}}
    output = follow(DOCS / "log.md", tmp_path, tiny)
    assert int(re.search(r"question: about (\d+)", output)[1]) == pytest.approx(24 * 7 * 0.55, rel=0.15)
    assert set(pd.read_csv(tmp_path / "next.csv").name) == {"question", "order", "outage", "callback"}
    assert re.search(r"fraud,.*True", output)


@pytest.mark.filterwarnings("ignore::UserWarning:eventcast_training.notebook")  # the notes of a quiet update
def test_the_guide_to_every_day_survives_a_broken_day_and_goes_back(tmp_path, postgres, monkeypatch):
    monkeypatch.setenv("EVENTCAST_DATABASE", postgres.url)
    output = follow(DOCS / "daily.md", tmp_path, {"vsmhn": RUNS})
    nights = dict(re.findall(r"^2024-06-(\d\d) (.*)", output, re.MULTILINE))
    assert len(nights) == 29
    assert [day for day, said in nights.items() if "look broken" in said] == ["12"]
    assert nights["12"].startswith("kept: The new rows look broken: 'sales' is stuck, or far from all its earlier")
    assert all("by scaled CRPS of sales" in said for day, said in nights.items() if day >= "05" and day != "12")
    assert all(said.startswith("published") == ("worse" not in said) for said in nights.values() if "CRPS" in said)

    versions = re.findall(r"^[* ] ([0-9a-f]{12}) ", output, re.MULTILINE)
    assert len(versions) == 1 + sum(said.startswith("published") for said in nights.values()) > 2
    card = eventcast.load(tmp_path / "bundles" / "sales").describe()
    assert (card["version"], card["holidays"], card["planned_types"]) == (versions[1], "US", ["promotion"])
    written = postgres.get("SELECT origin, model_version, count(*) FROM forecasts GROUP BY 1, 2 ORDER BY 1")
    assert written.iloc[:, 1:].to_numpy().tolist() == [[versions[-1], 28], [versions[1], 28]]
    assert "hunter" not in output


def test_the_guide_to_questions(tmp_path):
    output = follow(DOCS / "questions.md", tmp_path, {})
    assert output.count(" max ") == 2
    assert "{'mean': -" in output  # sales fall with no promotions


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_links_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


def test_every_training_option_is_described():
    text = (DOCS / "training.md").read_text()
    assert [name for name in TrainOptions.model_fields if f"`{name}`" not in text] == ["model"]  # see the next test


@pytest.mark.parametrize("preset", ["default", "fast", "paper"])
@pytest.mark.parametrize(
    ("family", "settings"), [("rnn-ode", JointSettings), ("dualtpp", DualSettings), ("fd-dir", NextSettings)]
)
def test_every_setting_is_described_with_its_value_in_each_preset(family, settings, preset):
    section = (DOCS / "settings.md").read_text().split(f"\n## `{family}`")[1].split("\n## ")[0]
    described = {"preset": preset}
    for name, default, fast, paper in re.findall(r"^\| `(\w+)` \|(.*?)\|(.*?)\|(.*?)\|", section, re.MULTILINE):
        cell = {"default": default, "fast": fast, "paper": paper}[preset].strip() or default.strip()
        described[name] = tomllib.loads(f"value = {cell.strip('`')}")["value"] if cell.startswith("`") else None
    actual = settings(preset=preset).model_dump(mode="json")
    assert described == {name: None if value == {} else value for name, value in actual.items()}
