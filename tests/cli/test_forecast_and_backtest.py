import codecs
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast_cli.main import app

BUNDLE = Path(__file__).parents[1] / "bundles" / "v1" / "rnn-ode"


@pytest.fixture(scope="module")
def engine():
    return Engine.open(BUNDLE)


@pytest.fixture
def files(engine, tmp_path, monkeypatch):
    """Two ids, long after the training period."""
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2031-01-01", periods=3 * engine.spec.context, freq=engine.spec.step)
    values = {v.name: v.mean + np.arange(len(times)) % 5 for v in engine.spec.variables}
    series = pd.concat([pd.DataFrame({"id": name, "time": times, **values}) for name in ("=1+1", "b")])
    events = pd.DataFrame({"id": "b", "time": times[::7], "type": engine.spec.type_names[0]})
    series.to_csv("s.csv", index=False)
    events.to_csv("e.csv", index=False)
    return series, events


def run(command, *options, bundle=BUNDLE):
    arguments = [command, str(bundle), "--series", "s.csv", "--events", "e.csv", *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_forecast_prints_what_the_route_would_return(engine, files):
    series, events = files
    origin, name = series.time.iloc[100], engine.spec.variable_names[0]
    known = series[(series.id == "b") & (series.time <= origin)]
    body = {
        "id": "b",
        "series": {
            "start": "2031-01-01T00:00:00",
            "values": {v: known[v].tolist() for v in engine.spec.variable_names},
        },
        "events": [{"time": e.time.isoformat(), "type": e.type} for e in events.itertuples() if e.time <= origin],
        **{"horizon": 2, "quantiles": [0.1, 0.9], "samples": 16, "seed": 3, "resolution": 2, "paths": 2},
        **{"min_probability": 0.0, "thresholds": {name: [-1.5, 190]}},
    }
    options = "--horizon 2 --quantiles 0.1,0.9 --samples 16 --seed 3 --resolution 2 --paths 2 --min-probability 0"
    levels = ["--threshold", f"{name}=-1.5", "--threshold", f"{name}=190"]
    result = run("forecast", "--id", "b", "--origin", str(origin), *options.split(), *levels)
    assert json.loads(result.stdout) == engine.ask("/forecast", body)


def test_several_ids_get_a_line_each_and_the_same_numbers_in_every_format(engine, files):
    printed = run("forecast").stdout
    replies = [json.loads(line) for line in printed.splitlines()]
    assert [reply["id"] for reply in replies] == ["=1+1", "b"]
    assert [run("forecast", "--out", f"f.{ending}").stdout for ending in ("json", "csv", "parquet")] == [""] * 3
    assert Path("f.json").read_text() == printed
    text, typed = pd.read_csv("f.csv"), pd.read_parquet("f.parquet")
    means = [mean for reply in replies for part in reply["series"]["values"].values() for mean in part["mean"]]
    assert typed["mean"][typed.part == "series"].tolist() == means
    assert text["mean"][text.part == "series"].tolist() == pytest.approx(means)
    assert (text.id[0], typed.id[0], typed.time.dtype.kind) == ("'=1+1", "=1+1", "M")


@pytest.mark.parametrize("name", ["f.json", "f.csv", "f.parquet"])
def test_parts_from_several_workers_make_the_same_file(files, name, monkeypatch):
    series, _ = files
    pd.concat([series, series[series.id == "b"].assign(id="雨")]).to_csv("s.csv", index=False)
    read = {"f.parquet": lambda: pd.read_parquet(name).to_csv().encode()}.get(name, Path(name).read_bytes)
    run("forecast", "--out", name, "--paths", "1")
    whole = read()
    monkeypatch.setattr("eventcast.api.many.ManyForecasts.part_size", lambda *_: 1)
    monkeypatch.setattr("eventcast.cores.usable_cores", lambda: 2)
    run("forecast", "--out", name, "--paths", "1")
    assert read() == whole
    assert whole.startswith(codecs.BOM_UTF8) == (name == "f.csv")


def test_an_id_that_cannot_be_forecast_does_not_stop_the_others(files):
    series, _ = files
    series[(series.id == "b") | (series.index < 5)].to_csv("s.csv", index=False)
    with pytest.raises(InputError, match="1 of 2 ids"):
        run("forecast", "--origin", str(series.time.iloc[-1]), "--out", "f.json")
    assert json.loads(Path("f.json").read_text())["id"] == "b"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("forecast --id c", "no id 'c'; the data has '=1\\+1', 'b'"),
        ("forecast --quantiles 0.5,50", "^--quantiles: .*less than 1"),
        ("forecast --quantiles half", "--quantiles needs numbers"),
        ("forecast --min-probability 2", "^--min-probability: "),
        ("forecast --threshold 3", "NAME=LEVEL"),
        ("forecast --horizon 999", "^horizon 999 is beyond"),
        ("forecast --origin soon", "soon"),
        ("forecast --out f.txt", "--out must end in"),
        ("forecast --out s.csv", "would overwrite the data"),
        ("forecast --plot absent/f.png", "no such folder"),
        ("backtest --from 2031-01-03 --until 2031-01-02", "--from must be before --until"),
        ("backtest --from 2040-01-01", "the data runs from 2031-01-01"),
        ("backtest --report r.pdf", "--report must end in"),
    ],
)
def test_bad_options_are_named(files, arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments.split())


def test_backtest_prints_and_writes_the_same_scores(engine, files):
    printed = run(
        "backtest", "--from", "2031-01-04", "--until", "2031-01-05", "--stride", "6", "--json", "b.json"
    ).stdout
    summary = json.loads(Path("b.json").read_text())
    assert (summary["from"], summary["ids"], summary["warnings"]) == ("2031-01-04T00:00:00", 2, [])
    assert f"{summary['scores']['log_likelihood']['model']:.3f}" in printed
    assert summary["scores"][f"crps/{engine.spec.variable_names[0]}"]["without_events"] is not None


def test_plots_and_reports_need_no_training_libraries(files):
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["torch", "lightning", "onnx", "sklearn", "jinja2"]))
from eventcast_cli.main import app
data = [{str(BUNDLE)!r}, "--series", "s.csv", "--events", "e.csv"]
app(["forecast", *data, "--plot", "f.png"], standalone_mode=False)
app(["backtest", *data, "--stride", "999", "--report", "r.html"], standalone_mode=False)
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert "the plot shows '=1+1'" in finished.stderr
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "Forecasts and what happened" in Path("r.html").read_text("utf-8")
