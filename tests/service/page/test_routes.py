import base64
import gzip

import httpx
import numpy as np
import pytest

from eventcast_service.page.timeline import REACH
from tests.support.service import BUNDLES, PATIENCE, serving
from tests.support.variants import plant_frames, variant

KEY = {"Authorization": "Bearer k"}
JUMP = {"variable": "load", "threshold": 50, "up": "repair", "down": "outage"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    jumpy = variant(tmp_path_factory.mktemp("bundles") / "jumpy", jumps=[JUMP])
    with (
        serving(BUNDLES / "rnn-ode", jumpy, api_keys="k", max_body_mb=1) as server,
        httpx.Client(base_url=server.url, timeout=PATIENCE) as client,
    ):
        yield client


def read(client, content, name="series.csv", model="rnn-ode", **more):
    content = content if isinstance(content, bytes) else content.to_csv(index=False).encode()
    files = [{"name": name, "base64": base64.b64encode(content).decode(), "role": "series"}]
    return client.post("/page/history", json={"model": model, "files": files} | more, headers=KEY)


@pytest.mark.parametrize("path", ["/", "/docs", "/static/js/main.js", "/static/vendor/swagger-ui.css"])
def test_files_need_no_key_carry_the_policy_and_are_revalidated(client, path):
    reply = client.get(path)
    policy = reply.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert client.get(path, headers={"If-None-Match": reply.headers["ETag"]}).status_code == 304


@pytest.mark.parametrize("name", ["nothing.js", "..%2Fassets.py", "js"])
def test_only_the_pages_own_files_are_served(client, name):
    assert client.get(f"/static/{name}").status_code == 404


@pytest.mark.parametrize("path", ["/page/history", "/page/ids", "/page/table"])
def test_data_routes_need_the_key_and_a_valid_body(client, path):
    assert client.post(path, json={"model": "rnn-ode"}).status_code == 401
    assert client.post(path, json={"model": 1}, headers=KEY).json()["errors"][0]["pointer"] == "/model"


def test_a_long_series_is_cut_to_the_origins_reach(client):
    series, _ = plant_frames(REACH + 500)
    timeline = read(client, series).json()
    last = timeline["last"]
    assert last - timeline["first"] == REACH
    assert timeline["times"][last] == series["time"].iloc[-1].isoformat()
    assert timeline["series"]["load"] == series["load"].tolist()[-last - 1 :] + [None] * 6


def test_jumps_are_shown_as_the_events_that_the_model_derives(client):
    series, _ = plant_frames(10)
    timeline = read(client, series.assign(load=np.repeat([200, 100], 5)), model="jumpy").json()
    assert timeline["derived"] == [{"time": "2024-03-01T05:00:00", "type": "outage"}]
    assert timeline["warnings"] == []


def test_a_missing_log_is_not_taken_in_silence_for_an_empty_one(client):
    assert [warning["code"] for warning in read(client, plant_frames()[0]).json()["warnings"]] == ["no_events_file"]


@pytest.mark.parametrize(
    ("content", "more", "words"),
    [
        (b"", {}, "series.csv"),
        (b"time,other\n2024-01-01T00:00,1\n2024-01-01T01:00,2\n", {}, "'load'"),
        (gzip.compress(b"time,load\n" + b"2024-01-01T00:00,1\n" * 1_000_000), {"name": "s.csv.gz"}, "limit"),
        (b"time,load\n1000-01-01T00:00,1\n9000-01-01T00:00,2\n", {}, "series.csv"),
        (plant_frames()[0], {"read": {"limits": "none"}}, "no reading option"),
    ],
    ids=["empty", "column", "unpacked", "gaps", "limits"],
)
def test_unusable_files_are_refused_with_the_cause(client, content, more, words):
    reply = read(client, content, **more)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]
