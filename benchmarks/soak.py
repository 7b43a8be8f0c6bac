"""Two replicas and a real Redis under mixed requests, while Redis is killed, restarted and failed over, a model is
swapped, workers are killed or frozen and a replica is stopped. One replica runs a watch, whose file changes and for a
while is missing. Every reply is checked against the same model run in this process.

usage: python benchmarks/soak.py [--requests 20000]    (needs the dev extra; exits with 1 if a check fails)
"""

import argparse
import http.client
import itertools
import json
import math
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPResponse
from pathlib import Path
from typing import NamedTuple

import httpx
import pandas as pd
import psutil
import redis

sys.path.insert(0, str(Path(__file__).parents[1]))
import eventcast
from eventcast.bundle.manifest import FORMAT_VERSION
from eventcast.bundle.store import read_bundle, write_bundle
from eventcast.disk import write_output
from eventcast.engine.engine import Engine, parse_request
from eventcast.errors import InputError
from eventcast_service.models.discovery import bundles_in
from eventcast_service.models.examples import example_for
from tests.support.service import BUNDLES, RedisServer, Relay, Server, metric, serving, wait_until, workers_of

CLIENTS, FAULT_SECONDS = 8, 300
SETTINGS = {"queue_size": 6, "drain_seconds": 3, "reload_seconds": 0.5, "device": "cpu"}  # a queue that can overflow
SETTINGS["worker_timeout_seconds"] = 5
WATCH = '[soak]\nmodel = "auto"\nevery = "10s"\nseries = "watched.csv"\nthreshold = {x = 12}\nmetrics = true\n'
KINDS = {"new": 15, "auto": 1.5, "repeated": 67, "uncached": 1.5, "batch": 0.5, "invalid": 8, "unreadable": 2}
QUESTIONS = ("spans", "below", "scenarios", "explain")
KINDS |= {"heavy": 0.2, "watch": 1, "totals": 0.3} | dict.fromkeys(QUESTIONS, 0.75)
SWAPPED, BEFORE, AFTER = "swapped", "rnn-ode", "vsmhn"
MOST_MB, MOST_GROWTH_MB = 400, 10


def agree(found: object, expected: object) -> bool:
    """Equal, but for the last digits: a batch may add in another order."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return list(found) == list(expected) and agree(list(found.values()), list(expected.values()))
    if isinstance(found, list) and isinstance(expected, list):
        return found == expected or (len(found) == len(expected) and all(map(agree, found, expected)))
    if isinstance(found, float) and isinstance(expected, float):
        return math.isclose(found, expected, rel_tol=1e-4, abs_tol=1e-5)
    return found == expected


def post(connection: http.client.HTTPConnection, path: str, text: str, headers: dict) -> tuple[HTTPResponse, dict]:
    connection.request("POST", path, text, headers)
    with closing(connection.getresponse()) as response:
        return response, json.load(response)


def refusal(response: HTTPResponse) -> str:
    if response.status == 503 and response.headers["Retry-After"]:
        time.sleep(0.05)
        return "refused with 503"
    return f"STATUS {response.status}"


class Oracle:
    """Makes requests and knows their replies."""

    def __init__(self, folder: Path) -> None:
        engines = [Engine.open(bundle) for bundle in bundles_in([folder])]
        self.first = {engine.name: engine for engine in engines}
        self.replacement = Engine(SWAPPED, read_bundle(folder / AFTER))
        self._auto = Engine("auto")
        self._engines = {(engine.name, engine.version): engine for engine in (*engines, self.replacement, self._auto)}
        self._reply = cache(lambda engine, route, text: engine.ask(route, json.loads(text)))
        forecasters = [engine for engine in engines if "/forecast" in engine.routes and engine.name != SWAPPED]
        self._questions = {field: [] for field in (*QUESTIONS, "totals")}
        for engine, field in itertools.product((*forecasters, self._auto), self._questions):
            with suppress(InputError):  # not every model takes every field
                self._questions[field].append(self._question(engine, field))

    def _question(self, engine: Engine, field: str) -> tuple[dict, dict]:
        """A body, and its reply."""
        body = example_for(engine, "/forecast")
        spec = engine.spec_for(parse_request("/forecast", body))
        if field == "totals":
            bodies, by = [body | {"id": key} for key in "abc"], [[], ["id"]]
            totals = engine.totals([{"id": each["id"]} for each in bodies], by)
            queries = [engine.prepare("/forecast", parse_request("/forecast", each)) for each in bodies]
            return {"requests": bodies, "by": by}, totals.reply([totals.part(0, queries)])
        plain = engine.ask("/forecast", body)
        plans = [
            {"time": (plain["series"] or plain["intensity"])["times"][0], "type": kind} for kind in spec.planned_types
        ]
        body[field] = {
            "spans": [{"statistic": "sum"}, {"statistic": "sum", "every": 2}],
            "below": {variable.name: [variable.mean] for variable in spec.variables},
            "scenarios": {"more": {"add_events": plans}, "none": {"planned_events": []}},
            "explain": True,
        }[field]
        return body, engine.ask("/forecast", body)

    def question(self, draw: random.Random, field: str) -> tuple[dict, dict]:
        return draw.choice(self._questions[field])

    def request(self, draw: random.Random, only: str | None = None) -> tuple[str, dict]:
        engine = draw.choice([engine for engine in self.first.values() if only in (None, *engine.routes)])
        route = only or draw.choice(engine.routes)
        body = example_for(engine, route)
        events = body.get("events", [])
        body["events"] = events[draw.randrange(min(len(events), 4) or 1) :]
        return route, body | ({"seed": draw.randrange(8)} if route == "/forecast" else {})

    def request_for_auto(self, draw: random.Random) -> tuple[str, dict]:
        body = draw.choice([self._auto.example, self.first[BEFORE].example | {"step": "1h"}])
        return "/forecast", body | {"model": self._auto.name, "horizon": draw.randint(1, 6)}

    def is_right(self, route: str, body: dict, reply: dict) -> bool:
        engine = self._engines.get((body["model"], reply.get("model", {}).get("version")))
        anonymous = json.dumps(body | {"id": None})
        return engine is not None and agree(reply, self._reply(engine, route, anonymous) | {"id": body.get("id")})


class Caches(NamedTuple):
    primary: RedisServer
    standby: RedisServer
    address: Relay

    def standby_keys(self) -> int:
        with redis.Redis("127.0.0.1", self.standby.port) as client:
            return client.dbsize()


class Watched:
    """The watch's file, and the table that each of its versions should give."""

    def __init__(self, path: Path) -> None:
        self.path, self._tables, self.seen, self.kept_while_failing = path, [], set(), False
        self.renew()

    def renew(self) -> None:
        draw, times = random.Random(len(self._tables)), pd.date_range("2024-01-01", periods=50, freq="h")
        rows = [(f"m{key}", moment, round(draw.gauss(8 + key / 2, 1), 2)) for key in range(8) for moment in times]
        frame = pd.DataFrame(rows, columns=["id", "time", "x"])
        forecasts = eventcast.load("auto").forecast_many(frame, thresholds={"x": [12]}, workers=1, progress=False)
        risks = [[each["id"], each["series"]["values"]["x"]["thresholds"][0]["any_step"]] for each in forecasts]
        self._tables.append(sorted(risks, key=lambda pair: -pair[1]))
        write_output(self.path, frame.to_csv(index=False).encode())

    def judge(self, table: dict) -> str:
        """Only a watch that has not yet run may have no rows."""
        found = [[row["id"], row["risk"]] for row in table["rows"]]
        if versions := {version for version, expected in enumerate(self._tables) if agree(found, expected)}:
            self.seen |= versions
            self.kept_while_failing |= table["state"] == "failed"
            return "right (watch)"
        return "WRONG" if found or table["state"] != "waiting" else "no result yet (watch)"


class Soak:
    def __init__(self, oracle: Oracle, watched: Watched, replicas: list[Server], total: int) -> None:
        """The first replica has the watch."""
        self.oracle, self.watched, self.in_rotation, self.total = oracle, watched, list(replicas), total
        self._numbers, self._swapped_ports = itertools.count(), set()
        self.begun, self.allowed, self.outcomes = 0, total, []
        # A client's own port tells its connections apart.
        self._swapped_connections, self._cut_connections = set(), set()

    def drive(self) -> None:
        """One client. It never retries: a broken connection counts as a lost request."""
        connections = {each.port: http.client.HTTPConnection("127.0.0.1", each.port) for each in self.in_rotation}
        while (number := next(self._numbers)) < self.total:
            wait_until(lambda: number < self.allowed, FAULT_SECONDS)
            self.begun, draw = number, random.Random(number)
            connection = connections[draw.choice(self.in_rotation).port]
            own_port = None
            try:
                if connection.sock is None:
                    connection.connect()
                own_port = connection.sock.getsockname()[1]
                self.outcomes.append(self._exchange(connection, own_port, draw, number))
            except (OSError, http.client.HTTPException):
                self.outcomes.append("cut with a killed worker" if own_port in self._cut_connections else "LOST")
                self._swapped_connections.discard(own_port)
                connection.close()
        for connection in connections.values():
            connection.close()

    def _exchange(self, connection: http.client.HTTPConnection, own_port: int, draw: random.Random, number: int) -> str:
        (kind,) = draw.choices(list(KINDS), list(KINDS.values()))
        if kind == "watch" and connection.port == self.in_rotation[0].port:
            connection.request("GET", "/watches/soak")
            with closing(connection.getresponse()) as response:
                return self.watched.judge(json.load(response))
        if kind in (*QUESTIONS, "totals"):
            return self._ask(connection, kind, number, *self.oracle.question(draw, kind))
        route, body = self.oracle.request(draw, "/forecast" if kind in ("batch", "heavy") else None)
        if kind == "auto":
            route, body = self.oracle.request_for_auto(draw)
            body["id"] = str(number)
        body |= {"new": {"id": str(number)}, "heavy": {"id": str(number), "samples": 2000}}.get(kind, {})
        bodies = [body, *(self.oracle.request(draw, route)[1] for _ in range(5 * (kind == "batch")))]
        text = json.dumps({"batch": {"requests": bodies}, "invalid": body | {"events": 3}}.get(kind, body))
        headers = {"Cache-Control": "no-store"} if kind == "uncached" else {}
        must_be_new = own_port in self._swapped_connections
        path, text = route + "/batch" * (kind == "batch"), text[: -1 if kind == "unreadable" else None]
        response, reply = post(connection, path, text, headers)
        if response.status != {"invalid": 422, "unreadable": 400}.get(kind, 200):
            return refusal(response)
        if response.status != 200:
            return "rightly rejected"
        for sent, answer in zip(bodies, reply["results"] if kind == "batch" else [reply], strict=True):
            if not self.oracle.is_right(route, sent, answer):
                return "WRONG"
            if sent["model"] == SWAPPED and answer["model"]["version"] == self.oracle.replacement.version:
                self._swapped_ports.add(connection.port)
                self._swapped_connections.add(own_port)
            elif sent["model"] == SWAPPED and must_be_new:
                return "STALE"
        return f"right ({response.headers['X-Cache']})"

    def _ask(self, connection: http.client.HTTPConnection, kind: str, number: int, body: dict, expected: dict) -> str:
        """Half of the forecasts have an id of their own, and so are computed."""
        own = {"id": str(number)} if kind != "totals" and number % 2 else {}
        response, reply = post(connection, "/forecast" + "/totals" * (kind == "totals"), json.dumps(body | own), {})
        if response.status != 200:
            return refusal(response)
        return f"right ({kind})" if agree(reply, expected | own) else f"WRONG ({kind})"

    def end_a_worker(self, replica: Server, frozen: bool = False) -> None:
        """The newer one, so that the other's memory can be followed. A frozen one is left to the supervisor."""
        wait_until(lambda: metric(httpx.get(f"{replica.url}/metrics", verify=False).text, "workers") == 2)
        worker = workers_of(replica.process.pid)[-1]
        worker.suspend()
        try:
            self._cut_connections |= {each.raddr.port for each in worker.net_connections() if each.raddr}
            if frozen:
                wait_until(lambda: not worker.is_running())
        finally:
            with suppress(psutil.NoSuchProcess):
                worker.kill()

    def after_a_run(self, state: str, action: Callable[[], None] = lambda: None) -> None:
        """Under load a run may take a while, since requests come first."""
        url = f"{self.in_rotation[0].url}/watches/soak"
        table = wait_until(lambda: (table := httpx.get(url, verify=False).json())["state"] == state and table)
        self.outcomes.append(self.watched.judge(table))
        action()

    def stop(self, replica: Server) -> None:
        """As a load balancer does: it keeps sending until the replica says that it is not ready."""
        replica.process.terminate()
        wait_until(lambda: httpx.get(f"{replica.url}/readyz", verify=False).status_code == 503)
        self.in_rotation = [each for each in self.in_rotation if each is not replica]

    @property
    def swaps_seen(self) -> int:
        return len(self._swapped_ports)


def run(folder: Path, caches: Caches, watched: Watched, kept: Server, stopped: Server, total: int) -> dict:
    soak, memory = Soak(Oracle(folder), watched, [kept, stopped], total), {kept.port: [], stopped.port: []}
    faults = {
        10: caches.primary.kill,
        20: caches.primary.start,
        25: lambda: soak.after_a_run("ok", watched.path.unlink),
        35: lambda: soak.end_a_worker(kept, frozen=True),
        40: lambda: write_bundle(read_bundle(folder / AFTER), folder / SWAPPED),
        50: lambda: soak.after_a_run("failed", watched.renew),
        55: lambda: soak.end_a_worker(stopped),
        60: lambda: caches.address.fail_over(caches.primary, caches.standby),
        70: lambda: soak.end_a_worker(kept),
        80: lambda: soak.stop(stopped),
        90: lambda: soak.after_a_run("ok"),
    }
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(soak.drive) for _ in range(CLIENTS)]
        for percent in range(5, 101, 5):
            soak.allowed = (percent + 5) * total / 100  # so that a short run cannot end before its faults
            while 100 * (soak.begun + 1) < percent * total and not all(client.done() for client in clients):
                time.sleep(0.02)
            for replica in soak.in_rotation:
                memory[replica.port].append(round(workers_of(replica.process.pid)[0].memory_info().rss / 2**20))
            faults.get(percent, lambda: None)()
            failures = Counter(outcome for outcome in list(soak.outcomes) if outcome[0].isupper())
            print(f"{percent}%: {memory[kept.port][-1]} MB, failures: {dict(failures)}", file=sys.stderr)
        for client in clients:
            client.result()
    with suppress(AssertionError):  # on a busy machine, a worker may have just timed out on Redis
        wait_until(lambda: metric(httpx.get(f"{kept.url}/metrics", verify=False).text, "redis_up") == 1, 10)
    outcomes, metrics = Counter(soak.outcomes), httpx.get(f"{kept.url}/metrics", verify=False).text
    checks = {
        "no wrong, stale, lost or failed reply": not any(outcome[0].isupper() for outcome in outcomes),
        "each kind of question was answered": all(outcomes[f"right ({kind})"] for kind in (*QUESTIONS, "totals")),
        "nine in ten were answered": outcomes["refused with 503"] < total / 10,
        "Redis failed and came back": metric(metrics, "redis_errors_total") > 0 and metric(metrics, "redis_up") == 1,
        "both replicas swapped the model": soak.swaps_seen == 2,
        "replies went to the new primary": caches.standby_keys() > 1,
        "three workers were replaced": (kept.log() + stopped.log()).count("replacing a worker") == 3,
        "one of them for hanging": kept.log().count("no sign of life") == 1,
        "the watch followed its file": watched.seen == {0, 1},
        "and kept its result while that was missing": watched.kept_while_failing,
        "the stopped replica ended cleanly": stopped.process.wait(60) == 0,
        f"memory under {MOST_MB} MB": max(map(max, memory.values())) < MOST_MB,
        "memory flat over the second half": memory[kept.port][-1] - memory[kept.port][9] <= MOST_GROWTH_MB,
    }
    return {"outcomes": dict(outcomes.most_common()), "MB at each 5%": list(memory.values()), "checks": checks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=20_000)
    total = parser.parse_args().requests
    with (
        tempfile.TemporaryDirectory() as scratch,
        RedisServer() as primary,
        RedisServer() as standby,
        Relay(primary.port) as address,
    ):
        (watch := Path(scratch, "watch.toml")).write_text(WATCH)
        watched = Watched(Path(scratch, "watched.csv"))
        folder = Path(shutil.copytree(BUNDLES, Path(scratch, "models")))
        for bundle in (BUNDLES.parent / f"v{FORMAT_VERSION}").iterdir():
            shutil.copytree(bundle, folder / f"today-{bundle.name}")
        shutil.copytree(folder / BEFORE, folder / SWAPPED)
        settings = SETTINGS | {"redis_url": f"redis://127.0.0.1:{address.port}", "workers": 2}
        with serving(folder, watch=watch, **settings) as kept, serving(folder, **settings) as stopped:
            report = run(folder, Caches(primary, standby, address), watched, kept, stopped, total)
    for name, value in report.items():
        print(f"{name}: {json.dumps(value)}")
    sys.exit(not all(report["checks"].values()))


if __name__ == "__main__":
    main()
