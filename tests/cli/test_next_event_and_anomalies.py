import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from eventcast import limits
from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast_cli.main import app
from tests.support.logs import events_of, machine

BUNDLES = Path(__file__).parents[1] / "bundles" / "v1"


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = machine(120, seed=3)
    log.loc[[25, 110], "type"] = "=$x^$"
    log.to_csv("one.csv", index=False)
    pd.concat([log.assign(id="a"), log[:1].assign(id="b")]).to_csv("two.csv", index=False)
    return log


def run(command, *options, bundle="fd-dir-pp", events="one.csv"):
    return CliRunner().invoke(
        app, [command, str(BUNDLES / bundle), "--events", events, *options], catch_exceptions=False
    )


@pytest.mark.parametrize("command", ["next-event", "anomalies"])
def test_it_prints_what_the_route_returns(log, command):
    assert json.loads(run(command).stdout) == Engine.open(BUNDLES / "fd-dir-pp").ask(
        f"/{command}", {"events": events_of(log)}
    )


def test_a_log_beyond_one_request_is_scored_in_parts(log, monkeypatch):
    whole = json.loads(run("anomalies").stdout)
    monkeypatch.setattr(limits, "EVENTS", 30)
    parts = json.loads(run("anomalies").stdout)
    assert parts["events"] == [pytest.approx(event, abs=1e-5) for event in whole["events"]]
    assert parts["warnings"] == whole["warnings"]


def test_tables_hold_every_id(log):
    result = run("anomalies", "--out", "a.parquet", "--false-alarm-rate", "0.2", events="two.csv")
    table = pd.read_parquet("a.parquet")
    assert table.id.value_counts().to_dict() == {"a": 120, "b": 1}
    assert (table.time[:120] == log.time).all()
    assert table.score.dtype == float
    assert f"{table.anomalous.sum()} of 121 events flagged; chance would give about 24" in result.stderr
    run("next-event", "--out", "n.csv", "--at", "2030-01-01", "--at", "2031-01-01", events="two.csv")
    assert pd.read_csv("n.csv").groupby(["id", "time"]).probability.sum().tolist() == pytest.approx([1] * 4, abs=1e-5)


@pytest.mark.parametrize(
    ("command", "options", "text"),
    [
        ("next-event", ["--id", "a"], "median time"),
        ("next-event", ["--id", "b", "--at", "2030-01-01"], "since the last event"),
        ("anomalies", ["--id", "a"], "=$x^$"),
        ("anomalies", ["--id", "b"], "0 of 1 events flagged"),
    ],
)
def test_plots(log, command, options, text):
    run(command, "--plot", "p.svg", *options, events="two.csv")
    assert text in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "bundle", "message"),
    [
        (["anomalies"], "rnn-ode", "use `eventcast forecast`"),
        (["anomalies", "--false-alarm-rate", "0.9"], "fd-dir", "--false-alarm-rate: must be at most 0.5"),
        (["anomalies", "--out", "one.csv"], "fd-dir", "would overwrite"),
        (["next-event", "--at", "2020-01-01"], "fd-dir", "cannot come before the last one"),
        (["next-event", "--id", "z"], "fd-dir", "no id 'z'"),
    ],
)
def test_bad_input_is_named(log, arguments, bundle, message):
    with pytest.raises(InputError, match=message):
        run(*arguments, bundle=bundle)


def test_the_plots_need_no_pytorch():
    modules = "eventcast.plots.next_event, eventcast.plots.anomalies, eventcast.engine.anomalies"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; assert 'torch' not in sys.modules"], check=True)


def test_a_tie_does_not_crowd_the_axis_with_tiny_gaps(log):
    times = [(log.time.iloc[-1] + pd.Timedelta(seconds=gap)).isoformat() for gap in (0, 5, 5000)]
    run("next-event", "--plot", "p.svg", *(part for time in times for part in ("--at", time)))
    assert ">10 s<" in Path("p.svg").read_text()
    assert ">1 ms<" not in Path("p.svg").read_text()
