import pickle
import subprocess
import sys

import pytest

import eventcast
from tests.support.service import BUNDLES


def test_importing_the_package_loads_nothing_heavy_and_a_client_needs_no_runtime():
    script = """
import sys, eventcast
assert not {"numpy", "pandas", "httpx", "pydantic"} & set(sys.modules)
eventcast.Client
assert not {"onnxruntime", "torch"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_exists_and_no_other():
    assert all(hasattr(eventcast, name) for name in eventcast.__all__)
    assert not hasattr(eventcast, "Engine")


def test_load_refuses_what_it_cannot_use(tmp_path):
    with pytest.raises(eventcast.BundleError, match="not a bundle"):
        eventcast.load(tmp_path)
    with pytest.raises(eventcast.InputError, match="auto, cpu, cuda"):
        eventcast.load(BUNDLES / "rnn-ode", device="gpu")
    with pytest.raises(eventcast.InputError, match="at least 1"):
        eventcast.load(BUNDLES / "rnn-ode", threads=0)


def test_results_can_cross_between_processes():
    model = eventcast.load(BUNDLES / "rnn-ode")
    forecasts = model.forecast_many([model.example(), {"horizon": 0}], skip_errors=True)
    copy = pickle.loads(pickle.dumps(forecasts))
    assert copy.to_frame().equals(forecasts.to_frame())
    assert copy.errors[1].pointer == "/horizon"
