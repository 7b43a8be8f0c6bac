"""Watches and a real Prometheus, which is both their source and what alerts on them."""

import math
import re
import subprocess
import time
from unittest import mock

import httpx
import pandas as pd
import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge, start_http_server

from eventcast.data.clock import Clock
from eventcast.data.grid import Grid
from eventcast.data.step import Step
from eventcast.evaluation import validation
from eventcast_service.watch.definition import Prometheus
from eventcast_service.watch.prometheus import read_frames
from tests.support.deploy import ROOT, dashboard, evaluate, free_port, prometheus, rules, tool
from tests.support.machines import LEAST_WEAR_TO_FAIL, fleet, vibration
from tests.support.service import serving, wait_until
from tests.support.watches import board_of, run
from tests.support.worlds import QUICK, trained

WATCH = """
[fleet]
model = "fleet"
every = "5s"
metrics = true
threshold = {vibration = 7}
id_column = "machine"
prometheus.url = "${SOURCE}"
prometheus.series.vibration = "machine_vibration"
prometheus.events.service = "machine_services_total - machine_services_total offset $step"
"""
SOUND_WEAR = 8


class Machine:
    """It wears in real time, but stops a step short of the earliest failure, so that a slow computer fails no test."""

    def __init__(self, name, reading, services):
        self._since, self._wear, self._services = math.inf, SOUND_WEAR, services.labels(name)
        reading.labels(name).set_function(lambda: vibration(self.wear))

    @property
    def wear(self):
        return min(self._wear + max(time.monotonic() - self._since, 0), LEAST_WEAR_TO_FAIL - 1)

    def work(self):
        self._since = time.monotonic()

    def service(self):
        self._since, self._wear = math.inf, 0
        self._services.inc()


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Two machines, the service that watches them, and a client of the Prometheus between them."""
    folder, registry, port = tmp_path_factory.mktemp("plant"), CollectorRegistry(), free_port()
    with mock.patch.object(validation, "FORECAST_EFFORT", 0.01):
        trained(folder / "fleet", *fleet(), QUICK | {"epochs": 4}, context=6, horizon=6, refit=False)
    reading = Gauge("machine_vibration", "mm/s", ["machine"], registry=registry)
    services = Counter("machine_services", "Services done.", ["machine"], registry=registry)
    machines = {name: Machine(name, reading, services) for name in ("press", "lathe")}
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    (folder / "watch.toml").write_text(WATCH)
    targets = {"eventcast": f"127.0.0.1:{port}", "machines": f"127.0.0.1:{exporter.server_port}"}
    with exporter, prometheus(folder, pace="500ms", **targets) as client:
        wait_until(lambda: evaluate(client, "machine_vibration"))
        yield machines, client, {"port": port, "watch": folder / "watch.toml"}, folder
        exporter.shutdown()


def test_the_alert_fires_before_a_worn_machine_fails_and_clears_after_a_service(plant, monkeypatch):
    machines, client, settings, folder = plant
    monkeypatch.setenv("SOURCE", str(client.base_url))

    def alerted(span="1s"):
        firing = f'max_over_time(ALERTS{{alertname="EventcastFailureLikely", alertstate="firing"}}[{span}])'
        return [labels["id"] for labels, _ in evaluate(client, firing)]

    def chances():
        found = evaluate(client, 'eventcast_watch_event_probability{type="failure"}')
        return {labels["id"]: value for labels, value in found}

    with serving(folder / "fleet", drain_seconds=0, **settings) as server:
        assert max(wait_until(chances).values()) < 0.1
        assert alerted("1h") == []
        exported = httpx.get(f"{server.url}/metrics", trust_env=False).content
        subprocess.run([tool("promtool"), "check", "metrics"], input=exported, check=True)
        machines["press"].work()
        assert wait_until(alerted) == ["press"]

        expressions = [target["expr"] for panel in dashboard("forecasts")["panels"] for target in panel["targets"]]
        variables = dashboard("forecasts")["templating"]["list"][1:]
        expressions += [re.fullmatch(r"label_values\((.*), \w+\)", each["query"])[1] for each in variables]
        expressions += re.findall(r"eventcast_watch_\w+\{.*?\}", str(rules("watch-alerts.yml")))
        chosen = {"watch": "fleet", "id": ".*", "one": "press", "variable": "vibration", "ahead": "6"}
        for expression in expressions:
            assert evaluate(client, re.sub(r"\$(\w+)", lambda match: chosen[match[1]], expression)), expression

        machines["press"].service()
        wait_until(lambda: chances()["press"] < 0.1 and not alerted())
        assert alerted("1h") == ["press"]

        demo = (ROOT / "monitoring/demo-watch.toml").read_text().replace("http://prometheus:9090", "${SOURCE}")
        table = run(board_of(folder, demo.replace('"15s"', '"1s"').replace('"3h"', '"1min"')))
        [row] = table["rows"] or pytest.fail(table["error"])
        assert (row["id"], list(row["values"])) == (f"127.0.0.1:{settings['port']}", ["memory_mb", "requests_a_second"])


def labelled(value, **labels):
    for name, text in labels.items():
        value = f'label_replace({value}, "{name}", "{text}", "", "")'
    return value


def frames(plant, step, zone=None, steps=10, labels=(), now="2024-04-02 12:00:30Z", notices=None, **queries):
    """PromQL can make series from nothing, at any time."""
    source = Prometheus(url=str(plant[1].base_url), **queries)
    grid = Grid.round(Clock(zone), Step.parse(step))
    return read_frames(source, grid, steps, pd.Timestamp(now).timestamp(), labels, [] if notices is None else notices)


@pytest.mark.parametrize(
    ("step", "zone", "expected"),
    [
        ("1min", None, pd.date_range(end="2024-04-02 12:00", periods=12_000, freq="min", tz="UTC")),
        ("1d", "Europe/Paris", pd.date_range(end="2024-04-02", periods=200, tz="Europe/Paris")),
        ("1mo", None, pd.date_range(end="2024-04-01", periods=14, freq="MS", tz="UTC")),
    ],
)
def test_each_step_is_asked_for_at_its_end_with_its_own_length(plant, step, zone, expected):
    unit = "1m" if step == "1min" else "1h"
    queries = {"end": "vector(time())", "start": f"last_over_time(vector(time())[{unit}:{unit}] offset $step)"}
    series = frames(plant, step, zone, len(expected), series=queries).series
    assert series.time.tolist() == expected.tolist()
    assert series.end.tolist() == [time.timestamp() for time in expected]
    assert series.start.tolist()[1:] == series.end.tolist()[:-1]


def test_labels_make_ids_and_counts_make_events(plant):
    gone = labelled("vector(time()) < 1712058800", site="c", unit="1")
    load = f"{labelled('vector(1)', site='a', unit='1')} or {labelled('vector(1 / 0)', site='b', unit='1')} or {gone}"
    events = {"trip": labelled("(minute() == 58) / 29.9", site="a", unit="1"), "storm": "minute() == bool 55"}
    found = frames(plant, "1min", notices=(notices := []), series={"load": load, "wind": "vector(7)"}, events=events)
    assert found.series.drop(columns="time").drop_duplicates().values.tolist() == [["a/1", 1, 7]]
    assert [(row.id, row.time.minute, row.type) for row in found.events.itertuples()] == [
        *[("a/1", 58, "trip")] * 2,
        ("a/1", 55, "storm"),
    ]
    assert [notice.message for notice in notices] == ["2 ids have no value in the last 5 steps"]


TWO = f"{labelled('vector(1)', site='a', unit='1')} or {labelled('vector(2)', site='a', unit='2')}"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("prometheus.series.a = 'sum('", "Prometheus refused the query of 'a': .*parse error"),
        ("prometheus.series.a = 'nothing'", "no data for the query of 'a'"),
        (f"prometheus.series.a = '{TWO}'\nid_column = 'site'", r"several series for 'site=a'; .* sum by \(site\)"),
        (f"prometheus.series.a = '{TWO}'\nid_column = 'host'", "has no label 'host'; it has 'site', 'unit'"),
        (f"prometheus.series = {{a = '{TWO}', b = 'sum by (site) ({TWO})'}}", "'a' has the labels 'site', 'unit' and"),
        ("prometheus.events.a = 'vector(1e9)'", "over 5,000,000 events"),
        ("prometheus.series.a = 'up'\nprometheus.history = '1y'", "up to 100,000 steps"),
    ],
)
def test_a_query_that_cannot_be_used_is_named(plant, tmp_path, keys, words):
    watch = f"[w]\nmodel = 'auto'\nevery = 60\nstep = '1min'\nprometheus.url = '{plant[1].base_url}'\n{keys}"
    assert re.search(words, run(board_of(tmp_path, watch))["error"])


def test_a_wrong_address_is_explained_without_its_password(plant, tmp_path):
    for place, words in ((f"{plant[1].base_url.port}/other", "answered 404"), (free_port(), "cannot reach Prometheus")):
        source = f"prometheus = {{url = 'http://me:s3cret@127.0.0.1:{place}', series.a = 'up'}}"
        table = run(board_of(tmp_path, f"[w]\nmodel = 'auto'\nevery = 60\nstep = '1min'\n{source}"))
        assert words in table["error"]
        assert "s3cret" not in str(table)


def test_a_series_from_prometheus_goes_with_a_log_from_a_file(plant, tmp_path):
    hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=48, freq="h").tz_localize(None)
    pd.DataFrame({"unit": "1", "when": hours[::2], "what": "trip"}).to_csv(log := tmp_path / "log.csv", index=False)
    keys = f"events = '{log}'\nid_column = 'unit'\ntime_column = 'when'\ntype_column = 'what'\nhorizon = 8"
    source = f"prometheus = {{url = '{plant[1].base_url}', history = '2d', series.load = '{TWO}'}}"
    table = run(board_of(tmp_path, f"[w]\nmodel = 'auto'\nevery = 60\nstep = '1h'\n{keys}\n{source}"))
    assert table["error"] is None
    assert [(row["id"], row["values"]["load"]["steps"][0]["mean"]) for row in table["rows"]] == [("1", 1), ("2", 2)]
    assert table["rows"][0]["events"]["trip"]["mean"] == pytest.approx(4, rel=0.25)


def test_a_log_alone_is_forecast_from_the_last_step(plant, tmp_path):
    source = f"prometheus = {{url = '{plant[1].base_url}', events.alarm = 'minute() % 10 == bool 0'}}"
    [row] = run(board_of(tmp_path, f"[w]\nmodel = 'auto'\nevery = 60\nstep = '1min'\nhorizon = 60\n{source}"))["rows"]
    assert row["events"]["alarm"]["mean"] == pytest.approx(6, rel=0.25)
    assert pd.Timestamp(row["origin"]).second == 0
