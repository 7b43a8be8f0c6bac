"""A real Prometheus scrapes a real service, which has a dead Redis, a damaged bundle and drifting inputs.

Two more copies of its model are sent a stream each: one like the training data, and one whose pattern has changed.
"""

import json
import math
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import httpx
import pytest

from tests.support.deploy import container_of, dashboard, evaluate, free_port, prometheus, read_yaml, rules, stage
from tests.support.service import BUNDLES, PATIENCE, RedisServer, environment, metric, serving, wait_until
from tests.support.streams import plant_requests

PANELS = {
    f"{panel['title']} {target['refId']}": target
    for panel in dashboard()["panels"]
    for target in panel.get("targets", [])
}
RULES = {rule.get("alert") or rule["record"]: rule["expr"] for rule in rules("alerts.yml")}
SELECTOR = re.compile(r"([\w:]+)\{([^}]*)\}")
# Matchers for what this service does not do: fail, shed load or use a GPU. The promtool tests have those.
NOT_STAGED = re.compile(r'(status=~"5\.\."|status="503"|device="cuda")')
REQUESTS = 30
STREAMS = {"steady": plant_requests, "changed": partial(plant_requests, changed=True)}
SCORED = 60


def client_of(url):
    headers = {"Authorization": "Bearer key"}
    return httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, verify=False, trust_env=False)


def send_streams(url):
    """Over two connections, so that both workers score."""
    with ExitStack() as stack:
        clients = [stack.enter_context(client_of(url)) for _ in range(2)]
        streams = {name: stream(1_000) for name, stream in STREAMS.items()}

        def send_more():
            for client in clients:
                for name, stream in streams.items():
                    client.post("/forecast", json=next(stream) | {"model": name}).raise_for_status()
            text = clients[0].get("/metrics").text
            return all(metric(text, "live_forecasts_total", model=name, result="scored") >= SCORED for name in STREAMS)

        wait_until(send_more)


def send_traffic(url, first_seed):
    with client_of(url) as client:
        body = client.get("/models/plant/example").json()
        body["series"]["values"] = {name: [1e6] * len(values) for name, values in body["series"]["values"].items()}
        for seed in range(first_seed, first_seed + REQUESTS):
            client.post("/forecast", json=body | {"seed": seed}).raise_for_status()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    for name in ("plant", *STREAMS):
        shutil.copytree(BUNDLES / "rnn-ode", models / name)
    (models / "damaged").mkdir()
    (models / "damaged/manifest.json").write_text("{")
    settings = {"api_keys": "key", "workers": 2, "live_share": 1}
    with RedisServer() as redis, serving(models, redis_url=redis.url, **settings) as server:
        redis.kill()
        yield server


@pytest.fixture(scope="module")
def query(server, tmp_path_factory):
    with prometheus(tmp_path_factory.mktemp("prometheus"), eventcast=f"127.0.0.1:{server.port}") as client:

        def query(expression):
            return evaluate(client, expression.replace("$__rate_interval", "10m").replace("$instance", ".*"))

        # A rate needs a series to be scraped once before it grows.
        for round_number in range(2):
            send_traffic(server.url, round_number * REQUESTS)
            if round_number:
                send_streams(server.url)
            last_rules = "status:eventcast_requests:rate5m", "type:eventcast_live_event_rank:z14d"
            scraped = " and on () ".join(f"timestamp({rule}) > {time.time() + 2}" for rule in last_rules)
            wait_until(lambda: query(scraped))  # noqa: B023
        yield query


@pytest.mark.parametrize("target", PANELS.values(), ids=PANELS)
def test_every_panel_shows_numbers_and_fills_its_legend(query, target):
    shown = [labels for labels, value in query(target["expr"]) if math.isfinite(value)]
    assert shown
    assert all(set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= labels.keys() for labels in shown)


def test_every_selector_matches_a_series(query):
    expressions = [*RULES.values(), *(target["expr"] for target in PANELS.values())]
    for name, matchers in {found for expression in expressions for found in SELECTOR.findall(expression)}:
        staged = NOT_STAGED.sub(lambda match: match[0].split("=")[0] + '!=""', matchers)
        assert query(f"{name}{{{staged}}}"), f"{name}{{{matchers}}}"


def test_the_alerts_see_the_faults_and_no_other(query):
    firing = {(labels["alertname"], labels.get("model")) for labels, _ in query('ALERTS{alertstate="firing"}')}
    assert firing - {("EventcastSlow", None)} == {  # on a busy machine
        ("EventcastRedisDown", None),
        ("EventcastBundleFailing", None),
        ("EventcastInputDrift", "plant"),
        ("EventcastBandsMiss", "changed"),
        ("EventcastWorseThanNaive", "changed"),
        ("EventcastMoreEvents", "changed"),
        ("EventcastFewerEvents", "changed"),
    }


def test_the_steady_stream_is_quiet_on_good_scores_and_not_for_want_of_them(query):
    def steady(rule):
        [(_, value)] = query(f'{rule}{{model="steady"}}')
        return value

    assert steady("model:eventcast_live_forecasts:each_worker1d") >= 12
    assert steady("variable:eventcast_live_values:each_worker1d") >= 100
    assert 0.65 < steady("variable:eventcast_live_coverage:ratio1d") < 0.95
    assert steady("variable:eventcast_live_loss:ratio1d") < 0.8


@pytest.mark.parametrize(
    "name", ["EventcastQueueFilling", "EventcastSlow", "EventcastMemoryHigh", "EventcastVersionsDiffer"]
)
def test_a_quiet_alert_is_held_back_by_its_threshold_alone(query, name):
    assert query(re.sub(r"> [\d.]+", "> -1", RULES[name]))


def test_the_probes_answer_without_a_key(server):
    container = container_of(read_yaml("k8s/base/deployment.yaml"))
    paths = [container[probe]["httpGet"]["path"] for probe in ("startupProbe", "readinessProbe", "livenessProbe")]
    paths.append(read_yaml("k8s/components/servicemonitor/servicemonitor.yaml")["spec"]["endpoints"][0]["path"])
    assert [httpx.get(server.url + path, timeout=PATIENCE, trust_env=False).status_code for path in paths] == [200] * 4


def test_the_health_check_of_the_image_tells_up_from_down(server):
    _, *arguments = json.loads(dict(stage("cpu"))["HEALTHCHECK"].partition(" CMD ")[2])
    for port, status in ((server.port, 0), (free_port(), 1)):
        done = subprocess.run([sys.executable, *arguments], env=environment(port=port), capture_output=True)
        assert done.returncode == status
