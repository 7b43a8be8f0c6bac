import itertools
import os
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from eventcast import BundleError, InputError
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.store import read_bundle, write_bundle
from eventcast_service.models.registry import LOOKS_BEFORE_UNLOADING
from tests.support.service import BUNDLES, in_thread, wait_until, write_variant

SOURCE = BUNDLES / "vsmhn"


def versions(api):
    api.service.registry.refresh()
    return {card["name"]: card["version"] for card in api.get("/models").json()["models"]}


def damage(folder):
    graph = next(folder.glob("*.onnx"))
    graph.write_bytes(graph.read_bytes()[:100])


def test_a_swap_under_load_fails_no_request_and_never_goes_back(tmp_path):
    expected = [write_variant(SOURCE, tmp_path / "m", 0)]
    done, seen = threading.Event(), [[], []]
    with in_thread(tmp_path, reload_seconds=0.02) as api, ThreadPoolExecutor() as pool:

        def load(versions_seen, seeds):
            while not done.wait(0.01):
                versions_seen.append(api.forecast("m", seed=next(seeds)).json()["model"]["version"])

        loads = [pool.submit(load, seen[0], itertools.count(1)), pool.submit(load, seen[1], itertools.repeat(0))]
        try:
            for mark in (1, 2, None):
                wait_until(lambda: all(expected[-1] in each for each in seen) or any(each.done() for each in loads))
                if mark:
                    expected.append(write_variant(SOURCE, tmp_path / "m", mark))
        finally:
            done.set()
        for future, each in zip(loads, seen, strict=True):
            future.result()
            assert [version for version, _ in itertools.groupby(each)] == expected
        assert api.metric("model_info") == api.metric("model_info", version=expected[-1]) == 1
        assert expected[0] not in api.get("/metrics").text


def test_a_swap_keeps_other_models_cached_replies_but_no_batch(tmp_path):
    for name in "ab":
        write_variant(SOURCE, tmp_path / name, 0)
    with in_thread(tmp_path) as api:

        def outcomes():
            batch = api.post("/forecast/batch", json={"requests": [api.example("a")]})
            return [reply.headers["x-cache"] for reply in (api.forecast("a"), api.forecast("b"), batch)]

        assert [outcomes(), outcomes()] == [["miss"] * 3, ["hit"] * 3]
        write_variant(SOURCE, tmp_path / "a", 1)
        versions(api)
        assert outcomes() == ["miss", "hit", "miss"]


def write_with(folder, name, content):
    """Whole and true to its hashes, but unfit to serve."""
    bundle = read_bundle(SOURCE)
    files = {key: content if key.endswith(name) else value for key, value in bundle.files.items()}
    write_bundle(Bundle.of(bundle.manifest, files), folder)


@pytest.mark.parametrize(
    "spoil",
    [
        damage,
        lambda folder: (folder / "manifest.json").write_text("{"),
        lambda folder: (folder / "manifest.json").unlink(),
        lambda folder: write_with(folder, ".onnx", b"not a graph"),
        lambda folder: write_with(folder, "example.json", b'{"horizon": -1}'),
    ],
)
def test_a_corrupt_bundle_leaves_the_old_one_serving_and_says_so_once(tmp_path, caplog, spoil):
    old = write_variant(SOURCE, tmp_path / "m", 0)
    with in_thread(tmp_path) as api:
        spoil(tmp_path / "m")
        assert versions(api) == versions(api) == {"m": old}
        assert api.forecast("m").status_code == 200
        assert api.get("/models").json()["failing"] == ["m"]
        assert api.metric("bundles_failing") == api.metric("model_loads_total", result="failed") == 1
        assert caplog.text.count("still serving the previous version") == 1
        shutil.rmtree(tmp_path / "m")
        new = write_variant(SOURCE, tmp_path / "m", 1)
        assert versions(api) == {"m": new}
        assert api.metric("bundles_failing") == 0


def test_bundles_come_and_go_in_a_folder(tmp_path):
    write_variant(SOURCE, tmp_path / "a", 0)
    with in_thread(tmp_path) as api:
        write_variant(SOURCE, tmp_path / "b", 0)
        graph = next((tmp_path / "b").glob("*.onnx"))
        whole = graph.read_bytes()
        damage(tmp_path / "b")
        assert list(versions(api)) == ["a"]
        graph.write_bytes(whole)  # the copy ends
        assert list(versions(api)) == ["a", "b"]
        shutil.rmtree(tmp_path)
        assert [len(versions(api)) for _ in range(LOOKS_BEFORE_UNLOADING)][-2:] == [2, 0]
        assert api.get("/readyz").status_code == 503


@pytest.mark.parametrize("served", ["", "m"])
def test_a_kubernetes_volume_is_swapped_by_its_link(tmp_path, served):
    old, new = (write_variant(SOURCE, tmp_path / f"..v{mark}" / "m", mark) for mark in (0, 1))
    (tmp_path / "..data").symlink_to("..v0")
    (tmp_path / "m").symlink_to("..data/m")
    with in_thread(tmp_path / served) as api:
        assert versions(api) == {"m": old}
        (tmp_path / "..next").symlink_to("..v1")
        (tmp_path / "..next").replace(tmp_path / "..data")
        assert versions(api) == {"m": new}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_text_is_reported_and_not_served(tmp_path):
    for name in ("good", os.fsdecode(b"bad\xff")):
        write_variant(SOURCE, tmp_path / name, 0)
    with in_thread(tmp_path) as api:
        assert (list(versions(api)), api.get("/models").json()["failing"]) == (["good"], ["bad?"])


def test_what_stops_a_start(tmp_path):
    for name in ("some/good", "some/bad", "other/good"):
        write_variant(SOURCE, tmp_path / name, 0)
    damage(tmp_path / "some/bad")
    (tmp_path / "empty").mkdir()
    for names, words in (
        (["nowhere"], "does not exist"),
        (["some/good/manifest.json"], "is not a folder"),
        (["empty"], "holds no bundle"),
        (["some/good", "some/bad"], "is damaged"),
        (["some", "other"], "both be served as 'good'"),
    ):
        with pytest.raises(BundleError, match=words), in_thread(*(tmp_path / name for name in names)):
            pass
    with pytest.raises(InputError, match="the models are 'good'"), in_thread(tmp_path / "other", default_model="x"):
        pass
    with in_thread(tmp_path / "some") as api:
        assert (list(versions(api)), api.get("/models").json()["failing"]) == (["good"], ["bad"])


@pytest.mark.parametrize("spoil", [damage, lambda folder: (folder / "manifest.json").unlink()])
def test_a_model_that_fails_with_no_version_loaded_is_unavailable_and_not_unknown(tmp_path, spoil):
    for name in ("good", "bad"):
        write_variant(SOURCE, tmp_path / name, 0)
    spoil(tmp_path / "bad")
    with in_thread(tmp_path, default_model="bad") as api:
        body = api.example("good")
        named, unnamed = body | {"model": "bad"}, body | {"model": None}
        for reply in (
            api.post("/forecast", json=named),
            api.post("/forecast", json=unnamed),  # the other model must not stand in for the default
            api.get("/models/bad"),
            api.get("/models/bad/example"),
            api.post("/page/history", json={"model": "bad"}),
        ):
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
        assert api.post("/forecast/batch", json={"requests": [named]}).json()["results"][0]["status"] == 503
        assert api.post("/forecast", json=body | {"model": "other"}).status_code == 404
        shutil.rmtree(tmp_path / "bad")
        write_variant(SOURCE, tmp_path / "bad", 1)
        versions(api)
        assert api.post("/forecast", json=unnamed).json()["model"]["name"] == "bad"


def test_a_route_that_only_a_failing_model_could_answer_is_unavailable(tmp_path):
    write_variant(BUNDLES / "wgp-ln", tmp_path / "good", 0)
    write_variant(SOURCE, tmp_path / "bad", 0)
    damage(tmp_path / "bad")
    with in_thread(tmp_path) as api:
        assert api.post("/forecast", json={}).status_code == 503
