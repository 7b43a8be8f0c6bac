"""The command of the Kubernetes training Job, with its two nodes as two torchruns on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

import eventcast
from tests.support.deploy import ROOT, container_of, expand, free_port, read_yaml, tool
from tests.support.worlds import TOKEN, plant

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")

NODES = 2
ENVIRONMENT = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "CUDA_VISIBLE_DEVICES": ""}
SETTINGS = TOKEN | {"epochs": 2, "batches": 3}


def node_command(rank, port, folder):
    container = container_of(read_yaml("k8s/training/job.yaml"))
    variables = {entry["name"]: entry.get("value") for entry in container["env"]} | {"NODE_RANK": str(rank)}
    launcher, *options, program = (expand(word, variables) for word in container["command"])
    assert program == "eventcast"
    options = [option for option in options if not option.startswith("--master-")]
    options += ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
    arguments = [word.replace("=/", f"={folder}/") for word in container["args"]]
    witness = [sys.executable, ROOT / "tests/support/witness.py", folder]
    return [tool(launcher), *options, *witness, *arguments, f"--config={folder}/tiny.toml"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    (folder / "data").mkdir()
    for name, frame in zip(("series", "events"), plant(days=20), strict=True):
        frame.to_csv(folder / "data" / f"{name}.csv", index=False)
    model = "".join(f"{name} = {json.dumps(value)}\n" for name, value in SETTINGS.items())
    (folder / "tiny.toml").write_text(f"context = 48\nhorizon = 6\n[model]\n{model}")
    port = free_port()
    with ExitStack() as stack:
        nodes = []
        for rank in range(NODES):
            command, log = node_command(rank, port, folder), stack.enter_context((folder / f"{rank}.log").open("w"))
            nodes.append(stack.enter_context(subprocess.Popen(command, env=ENVIRONMENT, stdout=log, stderr=log)))
            stack.callback(nodes[-1].terminate)  # torchrun passes it on
        statuses = [node.wait(600) for node in nodes]
    assert statuses == [0] * NODES, "\n".join(log.read_text() for log in folder.glob("*.log"))
    return folder


def test_one_whole_working_bundle_results(folder):
    assert [path.name for path in (folder / "models").iterdir()] == ["trained"]
    model = eventcast.load(folder / "models/trained")
    load = model.forecast(model.example())["series"]["values"]["load"]["mean"]
    assert len(load) == 6
    assert np.all(np.abs(np.array(load) - 200) < 100)


def test_the_processes_see_different_batches_and_keep_the_same_weights(folder):
    first, second = (json.loads((folder / f"rank-{rank}.json").read_text()) for rank in range(NODES))
    assert len(set(first["weights"])) >= SETTINGS["epochs"] * SETTINGS["batches"]
    assert first["weights"] == second["weights"]
    assert all(ours != theirs for ours, theirs in zip(first["losses"], second["losses"], strict=True))


def test_only_the_first_process_reports(folder):
    assert "models/trained" in (folder / "0.log").read_text()
    assert "models/trained" not in (folder / "1.log").read_text()


def test_sigterm_to_one_node_ends_both_and_keeps_the_checkpoint(tmp_path):
    command = [sys.executable, ROOT / "tests/support/eviction.py", tmp_path, str(free_port())]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=600)
    assert done.stdout.split() == ["1", "130"], done.stderr
    assert list(tmp_path.glob("*line*"))
