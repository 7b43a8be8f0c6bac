"""The README and the guides, followed as a reader would; the links; the reference of settings."""

import json
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eventcast
from eventcast.forecasters.components.settings import Settings as JointSettings
from eventcast.forecasters.dualtpp.settings import Settings as DualSettings
from eventcast_training.options import TrainOptions
from eventcast_training.recipes.next_event.recipe import Settings as NextSettings
from tests.support.manual import ROOT, follow

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def test_the_readme_gives_the_answer_that_it_says(tmp_path):
    follow(ROOT / "README.md", tmp_path)
    said = re.search(r"about ([\d,]+), and 80% sure to be between ([\d,]+) and ([\d,]+)", PAGES[0].read_text())
    found = pd.read_csv(tmp_path / "forecast.csv").iloc[-1][["mean", "0.1", "0.9"]].tolist()
    assert found == pytest.approx([int(number.replace(",", "")) for number in said.groups()], rel=0.02)


def test_the_request_on_the_page_of_the_api(tmp_path):
    assert '"any_step"' in follow(DOCS / "api.md", tmp_path)


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    """The folder and the output of the guide to orders."""
    folder = tmp_path_factory.mktemp("orders")
    return folder, follow(DOCS / "orders.md", folder)


def test_the_guide_to_orders_finds_the_promotion_and_the_holiday(orders):
    folder, output = orders
    assert int(re.search(r"promotion is on, sales is (\d+)% higher", output)[1]) == pytest.approx(50, abs=5)
    parts = {day: row.split() for day, row in re.findall(r"^2024-07-(\d\d) +(.*)", output, re.MULTILINE)}
    assert [float(parts["04"][1]), float(parts["10"][2])] == pytest.approx([-48, 60], rel=0.2)
    lost = [float(number) for number in re.findall(r"(?:east|west) +(-[\d.]+)", output)]
    assert lost == pytest.approx([-500, -400], rel=0.15)

    stores = pd.read_csv(folder / "forecast.csv").groupby(["part", "id"])["0.95"].sum()
    assert (stores["series"] / stores["span"]).mean() == pytest.approx(1.1, abs=0.05)
    regions = pd.read_csv(folder / "regions.csv").query("part == 'span'").set_index("region")
    assert regions.loc["east", "0.5"] == pytest.approx(200 * (15.2 - 0.4 + 2.5), rel=0.05)
    assert regions["0.95"].max() < stores["span"].sum()  # the grand total


@pytest.mark.filterwarnings("ignore::UserWarning:eventcast_training.notebook")  # the notes of a quiet update
def test_the_guide_to_every_day_survives_a_broken_day_and_goes_back(orders, tmp_path, postgres, monkeypatch):
    monkeypatch.setenv("EVENTCAST_DATABASE", postgres.url)
    folder = shutil.copytree(orders[0], tmp_path / "orders", symlinks=True)
    output = follow(DOCS / "daily.md", folder)
    nights = dict(re.findall(r"^2024-07-(\d\d) (.*)", output, re.MULTILINE))
    assert len(nights) == 30
    # Promotions in every other week are not shuffled rows.
    assert [day for day, said in nights.items() if "look broken" in said] == ["12"]
    assert all(said.startswith("published") == ("worse" not in said) for said in nights.values() if "CRPS" in said)

    versions = re.findall(r"^[* ] ([0-9a-f]{12}) ", output, re.MULTILINE)
    assert len(versions) > 2
    card = eventcast.load(folder / "bundles" / "sales").describe()
    assert (card["version"], card["holidays"], card["planned_types"]) == (versions[1], "US", ["promotion"])
    written = postgres.get("SELECT origin, model_version, count(*) FROM forecasts GROUP BY 1, 2 ORDER BY 1")
    assert written["count"].tolist() == [4 * 14, 4 * 14]
    assert written.model_version.iloc[-1] == versions[1] != written.model_version.iloc[0]


def test_the_guide_to_failures_ranks_the_pumps_and_finds_the_knock(tmp_path):
    output = follow(DOCS / "failures.md", tmp_path)
    assert "--missing=-999" in output
    risks = pd.Series(dict(re.findall(r"^(pump-\d) +([\d.e-]+)$", output, re.MULTILINE))).astype(float)
    worn = pd.read_csv(tmp_path / "readings" / "2024.csv").groupby("id")["vibration"].last()
    assert risks.corr(worn, method="spearman") > 0.7
    assert risks["pump-1"] < 0.05 < 0.4 < risks.max()
    serviced = dict(re.findall(r"^(pump-\d) +([\d.e-]+) +-", output, re.MULTILINE))
    assert float(serviced[risks.idxmax()]) < risks.max() / 2

    low, high = json.loads((tmp_path / "alerts.json").read_text())["alerts"]["types"]["failure"]
    assert low["recall"] >= high["recall"] > 0.5
    assert high["precision"] > 0.5
    assert pd.read_csv(tmp_path / "scores.csv", index_col="time").anomalous["2024-04-21T00:00:00"]
    assert f'"rows":[{{"id":"{risks.idxmax()}"' in output
    assert output.count("eventcast_watch_event_probability{") == 8


def test_the_guide_to_staffing_counts_each_shift(tmp_path):
    output = follow(DOCS / "staffing.md", tmp_path)
    assert "Training dualtpp" in output
    expected, planned = np.array(re.findall(r"expect (\d+) calls, plan for (\d+)", output), float).T
    rates = 1.09 * (7 + 5 * np.cos(2 * np.pi * (np.arange(24) + 0.5 - 14) / 24))  # with the callbacks
    truth = rates.reshape(3, 8).sum(1)
    assert expected == pytest.approx(truth, rel=0.15)
    assert planned == pytest.approx(stats.poisson.ppf(0.9, truth), rel=0.15)
    assert 5 < int(re.search(r"over 20 calls is (\d+)%", output)[1]) < 40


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
