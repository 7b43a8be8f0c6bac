import json
import logging
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

from eventcast import EventcastError, demo
from eventcast.bundle.runtime import COMPUTE_CAPABILITIES, Runtime, cuda_obstacle
from eventcast.engine.engine import Engine
from eventcast_service.models.examples import example_for
from tests.support import cuda
from tests.support.service import BUNDLES, numbers_in

FOLDERS = [*sorted(path.parent for path in BUNDLES.parent.glob("v*/*/manifest.json")), *demo.BUNDLES.values()]
HAS_GPU = cuda_obstacle() is None
# Det has no CUDA kernel.
UNFIT = """
<ir_version: 8, opset_import: ["" : 17]>
unfit (float[n, 2, 2] x) => (float[n] y) {
    [first] a = Tanh (x)
    [second] b = Det (a)
    [third] y = Tanh (b)
}
"""


@pytest.fixture(scope="module")
def idle_libraries(tmp_path_factory):
    if not (cuda.PROVIDER.exists() and all(map(shutil.which, ("cc", "nm", "readelf")))):
        expected = os.environ.get("CI") and platform.machine() == "x86_64" and not cuda.PROVIDER.exists()
        (pytest.fail if expected else pytest.skip)("needs onnxruntime-gpu for Linux, a C compiler and binutils")
    cuda.build_libraries(folder := tmp_path_factory.mktemp("cuda"))
    return folder


def python_with(libraries, *arguments):
    env = os.environ | {"LD_LIBRARY_PATH": str(libraries), "PYTHONPATH": str(cuda.WHEEL)}
    done = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_every_graph_has_cuda_kernels_and_stays_on_the_device(idle_libraries, tmp_path):
    onnx.save(onnx.parser.parse_model(UNFIT), unfit := tmp_path / "unfit.onnx")
    graphs = [graph for folder in FOLDERS for graph in folder.glob("*.onnx")]
    assert {graph.parent for graph in graphs} == set(FOLDERS)
    found = json.loads(python_with(idle_libraries, cuda.__file__, unfit, *graphs).stdout)
    assert found.pop(str(unfit)) == {"on_cpu": ["Det"], "to_host": ["Tanh"], "loops": []}
    assert {path: faults for path, faults in found.items() if any(faults.values())} == {}


@pytest.mark.skipif(not cuda.PROVIDER.exists(), reason="needs onnxruntime-gpu for Linux")
def test_the_cards_that_we_name_are_those_that_the_wheel_has_kernels_for():
    assert cuda.architectures() == {("kernels", capability) for capability in COMPUTE_CAPABILITIES}
    manual = (Path(__file__).parents[3] / "docs/operations.md").read_text()
    assert [capability for capability in COMPUTE_CAPABILITIES if f"| {capability} |" not in manual] == []


def test_the_cuda_provider_accepts_our_options_for_a_large_run(idle_libraries):
    program = """
import importlib.resources, numpy, eventcast.bundle.runtime as r
session = r._session(importlib.resources.files("eventcast").joinpath("probe.onnx").read_bytes(), 1, on_cuda=True)
r.LARGE_INPUT_BYTES = 0
r.Graph(session).run({"x": numpy.ones((2, 1, 1), "float32")})
print(session.get_provider_options()[r.CUDA]["use_tf32"])"""
    assert python_with(idle_libraries, "-c", program).stdout == "0\n"


@pytest.mark.skipif(HAS_GPU, reason="the real libraries would be found")
@pytest.mark.parametrize(("missing", "reason"), [("libcudnn*", "does not start"), ("none", "wrong result")])
def test_a_gpu_that_loads_but_does_not_work_is_passed_over_in_one_line(idle_libraries, tmp_path, missing, reason):
    shutil.copytree(idle_libraries, tmp_path / "some", ignore=shutil.ignore_patterns(missing))
    program = "import logging, eventcast.bundle.runtime as r; logging.basicConfig(level=20)"
    program += "; print(r.Runtime('auto').device_in_use)"
    done = python_with(tmp_path / "some", "-c", program)
    assert done.stdout == "cpu\n"
    (line,) = done.stderr.splitlines()
    assert reason in line


@pytest.mark.skipif(HAS_GPU, reason="there is a GPU")
def test_with_no_gpu_auto_says_so_once_and_cuda_refuses(caplog):
    with caplog.at_level(logging.INFO):
        runtime = Runtime("auto")
        assert [Engine.open(folder, runtime).card["device"] for folder in FOLDERS[:2]] == ["cpu", "cpu"]
    assert [record.levelname for record in caplog.records] == ["INFO"]
    with pytest.raises(EventcastError, match="set to cuda, but"):
        Engine.open(FOLDERS[0], Runtime("cuda"))


@pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: Path(folder).name)
def test_a_gpu_answers_as_the_cpu_does(folder):
    on_cpu, on_gpu = (Engine.open(folder, Runtime(device)) for device in ("cpu", "cuda"))
    assert on_gpu.card["device"] == "cuda"
    for route in on_cpu.routes:
        body = example_for(on_cpu, route)
        expected, found, again = (engine.ask(route, body) for engine in (on_cpu, on_gpu, on_gpu))
        if route == "/forecast":  # chosen by comparing numbers, so rounding can add or drop one
            del expected["events"], found["events"], again["events"]
        # Atomic adds sum in any order, so even a repeat may differ in the last digit that a reply keeps.
        np.testing.assert_allclose(numbers_in(again), numbers_in(found), rtol=1e-3, atol=1e-4)
        np.testing.assert_allclose(numbers_in(found), numbers_in(expected), rtol=5e-3, atol=1e-3)
