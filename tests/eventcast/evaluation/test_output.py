import base64
import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scoringrules
from rich.console import Console

from eventcast.bundle.manifest import Bundle, Effect
from eventcast.evaluation.report import report_page
from eventcast.evaluation.run import backtest
from eventcast.evaluation.scores.tally import score_and_variable
from eventcast.evaluation.terminal import print_summary
from eventcast.evaluation.validation import validation_summary
from eventcast.evaluation.wording import findings, plain_findings
from tests.support.backtest import dataset, history, hour, normal, scripted, steady

AWKWARD = "<b>$\\x$[/red]\x1b[2J雨"


def printed(summary):
    console = Console(file=io.StringIO(), width=200)
    print_summary(summary, console)
    return console.file.getvalue()


def test_losing_to_a_baseline_is_said_plainly():
    daily = 50 * np.sin(np.arange(400) * np.pi / 12) + np.random.default_rng(0).normal(size=400)
    text = printed(backtest(scripted(normal), dataset(history(daily)), hour(100), stride=5).summary)
    assert "The model loses to the seasonal-naive baseline on CRPS of y, RMSE of y, 80% cover of y and calib" in text
    assert "beats" not in text
    assert re.search(r"The 80% bands hold \d% of y", text)


def test_winning_is_said_only_when_chance_is_ruled_out():
    data = dataset(history(np.random.default_rng(0).normal(size=400)))
    assert "The model beats the seasonal-naive" in printed(backtest(scripted(normal), data, stride=5).summary)
    few = printed(backtest(scripted(normal), data, stride=100).summary)
    assert "leads the seasonal-naive baseline on CRPS of y, but there is too little data to tell" in few
    assert "beat" not in few


def entry(model, value, margin, verdict="unclear"):
    difference = model - value
    other = {"value": value, "difference": difference, "interval": [difference - margin, difference + margin]}
    other["verdict"] = verdict
    return {"model": model, "baseline": other | {"name": "naive"}, "without_events": other}


def found(scores):
    return " ".join(finding.text for finding in findings({"scores": scores}))


def test_a_tie_is_told_apart_from_too_little_data():
    tie, unknown = found({"crps/y": entry(99, 100, 2)}), found({"crps/y": entry(35, 180, 200)})
    assert tie == (
        "The model is not shown to beat the naive baseline on CRPS of y. "
        "Withholding the events makes no clear difference."
    )
    assert unknown.count("too little data to tell") == 2


def test_no_score_on_which_the_model_is_worse_is_omitted():
    scores = {f"rmse/v{index}": entry(2, 1, 0.1, "worse") for index in range(30)}
    scores |= {"crps/y": entry(1, 2, 0.1, "better"), "type_accuracy_1": entry(0.4, 0.5, 0.2)}
    text = found(scores)
    assert text.startswith(f"The model loses to the naive baseline on RMSE of {', '.join(f'v{i}' for i in range(29))}")
    assert "the model trails the naive baseline on type accuracy, next 1" in text


def test_the_plain_words_give_the_size_of_a_lead_and_hide_no_loss():
    scores = {"crps/a": entry(30, 40, 1, "better"), "crps/b": entry(6, 4, 9), "event_ap": entry(0.1, 0.3, 0.1, "worse")}
    scores |= {"cover80/a": entry(0.78, 0.8, 0.1), "cover80/b": entry(0.5, 0.8, 0.1)}
    assert [(finding.text, finding.bad) for finding in plain_findings({"scores": scores})] == [
        ("For a, it beats a seasonal-naive forecast: 25% less error.", False),
        ("For b, it loses to a seasonal-naive forecast: 50% more error, which could be chance.", True),
        ("It loses to the baseline on average precision.", True),
        ("The 80% bands are too narrow: they held 50% of b.", True),
        ("The other 80% bands hold: 78% of outcomes fell inside.", False),
    ]
    many = {f"crps/v{n}": entry(1 if n else 3, 2, 0.1) for n in range(50)}
    assert [finding.text for finding in plain_findings({"scores": many})] == [
        "For 49 of 50 columns, it beats a seasonal-naive forecast: typically 50% less error.",
        "For v0, it loses to a seasonal-naive forecast.",
    ]


def test_ids_are_compared_on_their_own_scales():
    sizes = [1, 2, 3, 5, 8, 1000]

    def knowing_the_size(query):
        return normal(query, 0, sizes[int(query.track.id)])

    random = np.random.default_rng(0)
    data = dataset(*(history(size * random.normal(size=150), id=str(index)) for index, size in enumerate(sizes)))
    summary = backtest(scripted(knowing_the_size), data, hour(110), stride=4).summary
    raw, scaled = summary["scores"]["crps/y"], summary["scores"]["scaled_crps/y"]
    truths = np.array([each.series.values[111:147, 0] for each in data.histories])
    exact = scoringrules.crps_normal(truths, 0.0, np.array(sizes, float)[:, None], backend="numpy")
    assert raw["model"] == pytest.approx(exact.mean(), rel=0.01)
    assert scaled["model"] == pytest.approx(0.5, rel=0.1)
    assert (raw["baseline"]["verdict"], scaled["baseline"]["verdict"]) == ("unclear", "better")
    text = printed(summary)
    assert "The model beats the seasonal-naive baseline on scaled CRPS of y." in text
    assert "not shown" not in text


@pytest.mark.parametrize(
    "manifest", sorted(Path(__file__).parents[2].glob("bundles/v1/*/manifest.json")), ids=lambda path: path.parent.name
)
def test_summaries_stored_by_the_first_release_print(manifest):
    summary = json.loads(manifest.read_text())["validation"]
    text = printed(summary)
    assert all(score_and_variable(key)[0].title in text for key in summary["scores"])
    assert ("baseline on" in text) == bool(summary["scores"])


def test_an_empty_summary_says_why():
    summary = validation_summary(scripted(normal), dataset(history([1.0])), np.array([hour(0)]))
    assert "could not be validated" in printed(summary)


def test_names_stay_text_in_the_terminal_and_in_a_report_that_loads_nothing():
    engine = scripted(
        lambda query: normal(query, events=steady(query, [0.3], [2], [0], [0.5])),
        variables=(AWKWARD,),
        types=(AWKWARD,),
        name="<script>m",
    )
    events = [(at, AWKWARD) for at in range(0, 60, 3)]
    data = dataset(history(np.arange(60) % 5, events, names=(AWKWARD,), types=(AWKWARD,), id=AWKWARD))
    effect = Effect(type=AWKWARD, target=AWKWARD, kind="adds", lags=(0, 1), values=(1, 0))
    engine.bundle = Bundle.of(engine.manifest.changed(effects=(effect,)), {})
    result = backtest(engine, data, stride=20)
    text, page = printed(result.summary), report_page(engine, data, result)
    assert "[/red]" in text
    assert "\x1b" not in text + page
    assert "&lt;b&gt;" in page
    assert not re.search("<b>|<script|href=|url\\(", page)
    sources = re.findall('src="([^"]*)"', page)
    drawings = [
        base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True) for source in sources
    ]
    words = ["".join(ElementTree.fromstring(drawing).itertext()) for drawing in drawings]
    assert sum("what happened" in each and "<b>$\\x$[/red] [2J雨" in each for each in words) == 2
    for title in ("quantile level", "Counts' bands", "Predicted events' windows", "since the event"):
        assert any(title in each for each in words)
