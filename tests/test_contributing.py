"""The forecaster that CONTRIBUTING.md shows, registered as it says, works everywhere."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import eventcast
from eventcast.forecasters.registry import UNTRAINED
from eventcast_cli.main import app
from tests.support.service import in_thread

SERIES = pd.DataFrame({"day": pd.date_range("2025-02-01", periods=40), "calls": [8.0, 12.0] * 20})
BODY = {"model": "climatology", "step": "1d", "series": {"start": "2025-02-01", "values": {"calls": [8, 12] * 20}}}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    guide, names = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], names)
    monkeypatch.setitem(UNTRAINED, "climatology", names["Climatology"])


def test_it_answers_in_python_on_the_command_line_and_over_http(tmp_path):
    reply = eventcast.load("climatology").forecast(SERIES, horizon=2, quantiles=[0.9])
    assert reply["series"]["values"]["calls"]["quantiles"]["0.9"] == pytest.approx([stats.norm(10, 2).ppf(0.9)] * 2)
    SERIES.to_csv(tmp_path / "calls.csv", index=False)
    flags = f"--series={tmp_path}/calls.csv --out={tmp_path}/out.json --horizon=2 --quantiles=0.9"
    app(["forecast", "climatology", *flags.split()], standalone_mode=False)
    assert json.loads((tmp_path / "out.json").read_text())["series"] == reply["series"]
    with in_thread() as api:
        assert api.post("/forecast", json=BODY | {"horizon": 2, "quantiles": [0.9]}).json()["series"] == reply["series"]


@pytest.mark.parametrize("field", [{"paths": 3}, {"thresholds": {"calls": [11]}}])
def test_what_it_cannot_give_is_refused(field):
    with pytest.raises(eventcast.InputError, match="draws none") as refusal:
        eventcast.load("climatology").forecast(BODY | field)
    assert refusal.value.pointer == f"/{next(iter(field))}"
