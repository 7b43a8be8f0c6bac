import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
from rich.console import Console

from eventcast.answers.prediction import Prediction
from eventcast.backtest.report import report_page
from eventcast.backtest.run import backtest
from eventcast.backtest.terminal import print_summary
from eventcast.backtest.validation import validation_summary
from tests.support.backtest import dataset, history, hour, noise, normal, scripted, steady

AWKWARD = "<b>$\\x$[/red]\x1b[2J雨"


def printed(summary):
    console = Console(file=io.StringIO(), width=200)
    print_summary(summary, console)
    return console.file.getvalue()


def test_losing_to_a_baseline_is_said_plainly():
    daily = 50 * np.sin(np.arange(400) * np.pi / 12) + np.random.default_rng(0).normal(size=400)
    text = printed(backtest(scripted(noise), dataset(history(daily)), hour(100), stride=5).summary)
    assert "The model loses to the seasonal-naive baseline on CRPS of y." in text
    assert "beats" not in text
    assert re.search(r"The 80% bands hold \d% of y", text)


def test_winning_is_said_only_when_chance_is_ruled_out():
    data = dataset(history(np.random.default_rng(0).normal(size=400)))
    assert "The model beats the seasonal-naive" in printed(backtest(scripted(noise), data, stride=5).summary)
    assert "not shown to beat" in printed(backtest(scripted(noise), data, stride=100).summary)


def test_an_empty_summary_says_why():
    summary = validation_summary(scripted(noise), dataset(history([1.0])), np.array([hour(0)]))
    assert "could not be validated" in printed(summary)


def test_names_stay_text_in_the_terminal_and_in_a_report_that_loads_nothing():
    engine = scripted(
        lambda query: Prediction(normal(query), steady(query, [0.3], [2], [0], [0.5])),
        variables=(AWKWARD,),
        types=(AWKWARD,),
        name="<script>m",
    )
    events = [(at, AWKWARD) for at in range(0, 60, 3)]
    data = dataset(history(np.arange(60) % 5, events, names=(AWKWARD,), types=(AWKWARD,), id=AWKWARD))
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
    assert any("quantile level" in each for each in words)
