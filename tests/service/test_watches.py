import json
import os
import shutil
import socket
from contextlib import closing, suppress
from datetime import datetime, timedelta

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import eventcast
from eventcast_cli.main import app
from eventcast_service.openapi.watches import WatchList, WatchTable
from eventcast_service.settings import Settings
from eventcast_service.watch import schedule
from eventcast_service.watch.gauges import families
from tests.support.service import BUNDLES, PATIENCE, in_thread, metric, serving, wait_until
from tests.support.watches import MODELS, board_of, run

FLEET = '[fleet]\nmodel = "auto"\nevery = "5min"\nseries = "readings.csv"\nevents = "log.csv"\nhorizon = 6\n'
ODD = 'm "2"\\\n€'
FAILURES = {"calm": 1, "worst": 30, ODD: 8}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Three machines, up to the last whole hour. The one that fails most is the coolest."""
    rng, times = np.random.default_rng(0), pd.date_range(end=pd.Timestamp.now().floor("h"), periods=100, freq="h")
    readings = [
        pd.DataFrame({"id": key, "time": times, "heat": rng.normal(70 - count, 1, len(times)).round(1)})
        for key, count in FAILURES.items()
    ]
    log = [(key, time, "failure") for key, count in FAILURES.items() for time in rng.choice(times, count, False)]
    pd.concat(readings).to_csv(tmp_path / "readings.csv", index=False)
    pd.DataFrame(log, columns=["id", "time", "type"]).to_csv(tmp_path / "log.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def gauges(api):
    found = text_string_to_metric_families(api.get("/metrics").text)
    return [sample for family in found if "_watch_" in family.name for sample in family.samples]


def test_the_table_and_the_gauges_hold_what_the_command_prints(folder):
    keys = 'metrics = true\nthreshold = ["heat=69.5"]\nquantiles = "0.1,0.9"\nmin-probability = 1\nrisk = "failure"'
    flags = "--series readings.csv --events log.csv --horizon 6 --threshold heat=69.5 --quantiles 0.1,0.9"
    printed = CliRunner().invoke(app, ["forecast", "auto", *flags.split()], catch_exceptions=False).stdout
    replies = {reply["id"]: reply for reply in map(json.loads, printed.splitlines())}
    run(board := board_of(folder, FLEET + keys))
    with in_thread(board=board) as api:
        table, text = api.get("/watches/fleet"), api.get("/metrics").text
        WatchList.model_validate_json(api.get("/watches").content, extra="forbid")
    rows = WatchTable.model_validate_json(table.content, extra="forbid").rows
    assert [row.id for row in rows] == ["worst", ODD, "calm"]
    for row in rows:
        reply, labels = replies[row.id], {"watch": "fleet", "id": row.id}
        heat, chance = reply["series"]["values"]["heat"], reply["counts"]["failure"]["at_least_one"]
        assert row.risk == chance == metric(text, "watch_event_probability", type="failure", **labels)
        assert [step.time for step in row.values["heat"].steps] == reply["series"]["times"][::5]
        assert metric(text, "watch_forecast", ahead="6", level="0.9", **labels) == heat["quantiles"]["0.9"][5]
        assert metric(text, "watch_threshold_probability", above="69.5", **labels) == heat["thresholds"][0]["any_step"]


def test_a_folder_and_a_database_are_read_anew_by_each_run(folder, database, monkeypatch):
    expected = run(board_of(folder, FLEET))["rows"]
    readings, log = pd.read_csv("readings.csv"), pd.read_csv("log.csv", parse_dates=["time"])
    (daily := folder / "daily").mkdir()
    readings[readings.time < readings.time.max()].to_csv(daily / "1.csv", index=False)
    database.put("log", log[:5])
    monkeypatch.setenv("PLANT", database.url)
    keys = 'series = "daily"\ndatabase = "${PLANT}"\nevents_query = "select * from log"\nhorizon = 6'
    board = board_of(folder, f'[fleet]\nmodel = "auto"\nevery = "5min"\n{keys}')
    assert run(board)["rows"][0]["origin"] < expected[0]["origin"]
    readings[readings.time == readings.time.max()].to_csv(daily / "2.csv", index=False)
    database.run("drop table log")
    assert "log" in run(board)["error"]
    assert "hunter" not in str([board, board.status("fleet")])
    database.put("log", log)
    assert run(board)["rows"] == expected


def test_a_trained_model_gives_the_numbers_of_forecast_many(folder):
    model = eventcast.load(MODELS / "rnn-ode-oscillator")
    [(name, values)] = model.example()["series"]["values"].items()
    times = np.arange(len(values))
    frames = [pd.DataFrame({"id": f"n{key}", "step": times, name: np.roll(values, key)}) for key in range(40)]
    pd.concat(frames).to_parquet("many.parquet")
    table = run(board_of(folder, '[w]\nmodel = "rnn-ode-oscillator"\nevery = 60\nseries = "many.parquet"\nahead = 2'))
    expected = {each["id"]: each["series"]["values"][name]["mean"][1] for each in model.forecast_many("many.parquet")}
    assert {row["id"]: row["values"][name]["steps"][0]["mean"] for row in table["rows"]} == expected
    assert table["version"] == model.describe()["version"]


@pytest.mark.parametrize(("risk", "first"), [("", "calm"), ('risk = "heat"', "calm"), ('risk = ["failure"]', "worst")])
def test_risk_is_the_highest_chance_of_those_named(folder, risk, first):
    assert run(board_of(folder, f"{FLEET}threshold = {{heat = 66}}\n{risk}"))["rows"][0]["id"] == first


def test_ids_are_behind_the_key_unless_the_watch_exports_them(folder):
    run(board := board_of(folder, FLEET))
    with in_thread(board=board, api_keys="key") as api:
        assert [api.get(path).status_code for path in ("/watches", "/watches/fleet")] == [401, 401]
        assert "worst" not in api.get("/metrics").text
        assert {label for sample in gauges(api) for label in sample.labels} == {"watch", "state"}
        assert api.metric("watch_ids", state="forecast") == 3


@pytest.mark.parametrize(("most", "series"), [(2, [1, 1, 0]), (22, [11, 1, 1]), (32, [11, 11, 1]), (33, [11, 11, 11])])
def test_the_bound_on_series_favours_chances_and_the_riskiest_ids(folder, most, series):
    """An id has one chance, and five quantiles at two steps."""
    table = run(board := board_of(folder, f"{FLEET}metrics = true\nmax_series = {most}"))
    found = {family.name: family.samples for family in families(board)}
    exported = [sample.labels.get("id") for samples in found.values() for sample in samples]
    assert [exported.count(row["id"]) for row in table["rows"]] == series
    assert [sample.value for sample in found["eventcast_watch_ids"]] == [3, 0, series.count(0)]
    assert ("series_limit" in str(table["warnings"])) == (most < 33)


def test_a_failed_run_keeps_the_last_result_and_says_why(folder):
    board = board_of(folder, FLEET + "metrics = true")
    with in_thread(board=board) as api:
        assert api.get("/watches/fleet").json().items() >= {"state": "waiting", "updated_at": None, "rows": []}.items()
        assert {sample.name for sample in gauges(api)} == {f"eventcast_watch_{n}_seconds" for n in ("age", "interval")}
        good = run(board)
        shutil.move("readings.csv", "moved.csv")
        bad = run(board)
        assert (bad["state"], bad["updated_at"], bad["rows"]) == ("failed", good["updated_at"], good["rows"])
        assert "readings.csv" in bad["error"]
        assert api.metric("watch_age_seconds") >= bad["age_seconds"] >= good["run_seconds"] > 0
        assert (api.metric("watch_up"), api.metric("watch_event_probability", id="worst")) == (
            0,
            good["rows"][0]["risk"],
        )

        pd.read_csv("moved.csv").query("id != 'worst'").to_csv("readings.csv", index=False)
        pd.read_csv("log.csv").query("id != 'worst'").to_csv("log.csv", index=False)
        assert (run(board)["error"], api.metric("watch_up")) == (None, 1)
        assert "worst" not in api.get("/metrics").text


def test_an_id_that_fails_comes_last_with_its_cause(folder):
    readings = pd.read_csv("readings.csv")
    readings.assign(heat=readings.heat.where(readings.id != "worst")).to_csv("readings.csv", index=False)
    table = run(board_of(folder, FLEET))
    assert (table["state"], table["ids"], table["failed_ids"]) == ("ok", 3, 1)
    assert (table["rows"][-1]["id"], table["rows"][-1]["error"]) == ("worst", "the series has no values")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('origin = "2001-01-01"', "no id could be forecast; 'calm': the series runs from"),
        ("ahead = 7", "`ahead` has 7, and the horizon is 6 steps"),
        ('id = "absent"', "the data has no id 'absent'"),
        ('covariates = "price"', "`covariates` names 'price'"),
    ],
)
def test_what_only_the_data_can_show_fails_the_run(folder, keys, words):
    assert words in run(board_of(folder, FLEET + keys))["error"]


def test_origin_now_is_the_time_of_the_run_on_this_machines_clock(folder):
    before = datetime.now() - timedelta(seconds=1)
    [row] = run(board_of(folder, FLEET + 'origin = "now"\nid = "calm"'))["rows"]
    assert before <= datetime.fromisoformat(row["origin"]) <= datetime.now()


def test_a_table_is_read_in_pages_or_by_id(folder):
    run(board := board_of(folder, FLEET))
    with in_thread(board=board) as api:

        def ids(**query):
            return [row["id"] for row in api.get("/watches/fleet", params=query).json()["rows"]]

        assert [ids(limit=1), ids(offset=1, limit=5), ids(id=ODD), ids(id="wors")] == [
            ["worst"],
            [ODD, "calm"],
            [ODD],
            [],
        ]
        for query in ("limit=1001", "limit=-1", "offset=²", "offset=" + "9" * 5000, "sort=id"):
            assert api.get(f"/watches/fleet?{query}").status_code == 422
        assert api.get("/watches/other").json()["detail"] == "no watch 'other'; this service has 'fleet'"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must hold 1 to 100 watches"),
        ("[fleet", "is not TOML"),
        ('model = "auto"', "outside any watch"),
        (FLEET.replace("fleet", '"a/b"'), "a watch's name has"),
        (FLEET.replace("auto", "flete"), "no model 'flete' is served"),
        (FLEET.replace("5min", "5m"), '`every`: must be a duration of a second or more, such as "30s", "5min"'),
        (FLEET.replace('every = "5min"', ""), "`every`: "),
        ('[fleet]\nmodel = "auto"\nevery = "1h"', "it has no source"),
        (FLEET + "metric = true", "no key 'metric'; is it `metrics`?"),
        (FLEET + 'out = "a.csv"', "a watch writes nothing"),
        (FLEET + "quantiles = [2]", "`quantiles.0`: "),
        (FLEET + 'threshold = "heat"', "write `threshold` like"),
        (FLEET + 'absent = "nil"', "`absent` is zero or missing"),
        (FLEET + "day-first = true\nmonth_first = true", "`day_first` is given twice"),
        (FLEET + 'events_query = "select 1"', "`events_query` needs `database`"),
        (FLEET + 'database = "sqlite:///${NOT_SET_HERE}"', "no variable NOT_SET_HERE"),
        (FLEET + 'prometheus = {url = "me:s3cret@127.0.0.1", series.a = "up"}', "`prometheus.url`: must look like"),
        (FLEET + 'prometheus.url = "http://127.0.0.1:1"', "`prometheus` needs a query"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_runs(folder, text, words):
    with pytest.raises(eventcast.InputError) as refusal:
        board_of(folder, text)
    assert words in str(refusal.value)
    assert "s3cret" not in str(refusal.value)


def test_a_low_threshold_is_exported_as_a_high_one_is(folder):
    run(board := board_of(folder, FLEET + "metrics = true\nbelow = {heat = [-1000, 1000]}\n"))
    with in_thread(board=board) as api:
        text = api.get("/metrics").text
    labels = {"watch": "fleet", "id": "calm"}
    assert [metric(text, "watch_threshold_probability", below=at, **labels) for at in ("-1000", "1000")] == [0, 1]


def test_every_flag_of_forecast_is_a_key_or_is_refused_for_a_reason(folder):
    flags = [flag for each in typer.main.get_command(app).commands["forecast"].params for flag in each.opts]
    assert len(flags) > 30
    refusals = []
    for flag in (flag[2:] for flag in flags if flag.startswith("--")):
        try:
            board_of(folder, f"[fleet]\n{flag} = []")
        except eventcast.InputError as error:
            refusals.append(str(error))
    assert [refusal for refusal in refusals if "there is no key" in refusal] == []


@pytest.fixture
def silent():
    """A server that takes connections and never answers, and a watch that waits for it."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        source = f'prometheus = {{url = "http://127.0.0.1:{server.getsockname()[1]}", series.a = "up"}}'
        yield server, f'[hangs]\nmodel = "auto"\nevery = "1h"\nstep = "1min"\n{source}\n'


def runs_of(pid):
    children = (child for child in psutil.Process(pid).children(recursive=True) if child.status() != "zombie")
    return [child for child in children if "eventcast_service.watch" in child.cmdline()]


def test_a_run_that_hangs_or_is_killed_is_reported_and_tried_again(folder, silent, monkeypatch):
    monkeypatch.setattr(schedule, "FIRST_RETRY_SECONDS", 0.5)
    (folder / "watch.toml").write_text(silent[1] + "timeout = 1")
    with schedule.scheduled(Settings(watch=folder / "watch.toml"), [BUNDLES]) as watches:
        watches.start()
        wait_until(lambda: "stopped after 1 s" in str(watches.board.status("hangs")["error"]))

        def kill_the_next():
            with suppress(psutil.Error):
                for process in runs_of(os.getpid()):
                    process.kill()
            return "status -9, perhaps for lack of memory" in watches.board.status("hangs")["error"]

        wait_until(kill_the_next)
    assert (runs_of(os.getpid()), watches.board.folder.exists()) == ([], False)


def test_workers_share_one_run_which_holds_up_nothing_and_ends_with_the_service(folder, silent, monkeypatch):
    (folder / "watch.toml").write_text(silent[1] + FLEET + "metrics = true")
    monkeypatch.setenv("TMPDIR", str(folder))  # a killed service leaves its folders
    monkeypatch.chdir(BUNDLES)  # the watch's files are found beside it
    with (
        serving("vsmhn", "--watch", folder / "watch.toml", workers=2) as server,
        closing(silent[0].accept()[0]),
        httpx.Client(base_url=server.url, timeout=PATIENCE, trust_env=False) as one,
        httpx.Client(base_url=server.url, timeout=PATIENCE, trust_env=False) as other,
    ):
        assert one.post("/forecast", content=one.get("/models/vsmhn/example").content).status_code == 200
        wait_until(lambda: '"watch": "fleet"' in server.log())
        tables = [client.get("/watches/fleet").json() | {"age_seconds": 0} for client in (one, other)]
        assert (tables[0]["rows"][0]["id"], tables[0]) == ("worst", tables[1])
        assert metric(other.get("/metrics").text, "watch_ids", state="forecast") == 3
        assert server.log().count('"watch": "fleet"') == 1
        [waiting] = runs_of(server.process.pid)
        assert waiting.nice() == min(psutil.Process().nice() + 10, 19)
        server.process.kill()
        wait_until(lambda: not waiting.is_running() or waiting.status() == "zombie")
