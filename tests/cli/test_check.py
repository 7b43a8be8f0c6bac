import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from eventcast.api.read_options import READ_OPTIONS
from eventcast_cli.main import app
from eventcast_cli.reading import Data

HOURS = pd.date_range("2024-03-01", periods=240, freq="h")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")


def check(*options, **tables):
    for role, table in tables.items():
        table.to_csv(f"{role}.csv", index=False)
        options += (f"--{role}", f"{role}.csv")
    result = CliRunner().invoke(app, ["check", *options], catch_exceptions=False)
    assert result.exit_code == 0
    return re.sub(r"\s+", " ", result.output)


def test_it_shows_columns_step_span_gaps_ids_types_and_rates():
    series = pd.DataFrame({"id": "north", "ds": HOURS, "load": range(240), "remark": "ok"}).drop([10, 11, 50])
    events = pd.DataFrame({"id": "north", "time": HOURS[::8], "type": ["rain", "rain", "hail"] * 10})
    shown = check("--timezone", "Europe/Paris", series=series, events=events)
    for fact in (
        "'ds': time (ISO 8601) 'load': variable 'remark': left out: text, not numbers",
        "clock Europe/Paris span 2024-03-01T00:00:00+01:00 to 2024-03-10T23:00:00+01:00",
        "ids 1, with 240 steps each: 'north' step 1h, 240 in all gaps 2, with 3 steps that have no value",
        "load 1.2% 0 121 239",
        "rain 20 2 per day hail 10 1 per day",
        "the widest gap is 2 after 2024-03-01T09:00:00",
        "Nothing to fix",
    ):
        assert fact in shown


def test_it_says_what_to_fix():
    series = pd.DataFrame(
        {
            "time": range(0, 100, 5),
            "flat": 3,
            "n": range(100, 120),
            "coded": [-999, *range(19)],
            "thin": [1, 2] + [None] * 18,
        }
    )
    shown = check(series=series, events=pd.DataFrame({"time": [5, 5], "type": "kick"}))
    for advice in ("step 5, 20 in all", "only 20 steps", "'flat' is always 3", "--missing=-999", "missing at 90%"):
        assert advice in shown
    assert "'kick' happened fewer than 10 times" in shown
    assert "'n' only counts the rows" in shown
    assert "1 events equal another" in shown
    assert "Nothing to fix" not in shown


def test_a_log_of_many_types_or_none():
    shown = check(events=pd.DataFrame({"time": HOURS, "type": range(240)}))
    assert "and 220 more" in shown
    assert "keeps 64 of the 240 event types" in shown
    assert "only 0 events" in check(events=pd.DataFrame(columns=["time", "type"]))


def test_users_text_stays_text():
    shown = check(events=pd.DataFrame({"time": HOURS[:4], "type": ["[bold]x[/]", "\x1b[2Jgone", ":rain:", "雨"]}))
    assert "\x1b" not in shown
    assert all(text in shown for text in ("[bold]x[/] 1", r"'\x1b[2Jgone' 1", ":rain: 1", "雨 1"))


def test_it_reads_a_pipe_and_writes_to_an_ascii_terminal_and_bad_input_ends_with_status_2():
    def run(text):
        command = [
            sys.executable,
            "-c",
            "from eventcast_cli.main import main; main()",
            "check",
            "--events",
            "/dev/stdin",
        ]
        return subprocess.run(
            command, input=text.encode(), capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
        )

    assert rb"\u96e8" in run("time,type\n2024-03-01,雨\n").stdout
    refused = run("time,type\n03/04/2024,a\n")
    assert (refused.returncode, refused.stderr.count(b"\n")) == (2, 1)
    assert re.search(rb"/dev/stdin, row 2.*--day-first", refused.stderr)


def test_every_reading_option_has_a_flag_and_is_documented():
    flags = {field.name for field in fields(Data)}
    assert flags - {"series", "events"} == set(READ_OPTIONS)
    page = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    assert [flag for flag in flags if f"--{flag.replace('_', '-')}" not in page] == []


def test_long_names_can_be_told_apart_and_a_stopped_feed_is_named():
    names = [f"Plant_7/Building_C/Main_distribution_board/Feeder_{n}/Active_energy_import_today_kWh" for n in (12, 13)]
    series = pd.DataFrame({"id": ["a"] * 240 + ["b"] * 100, "time": [*HOURS, *HOURS[:100]]} | dict.fromkeys(names, 1))
    shown = check(series=series)
    assert all(f"{name} 0.0%" in shown and f"'{name}' is always 1" in shown for name in names)
    assert "..." not in shown
    assert "the data of 'b' ends well before the rest" in shown
