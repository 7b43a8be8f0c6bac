"""A GPU that fails for good. The sessions are stand-ins; everything above them is real."""

import socket
import threading

import httpx
import pytest

from eventcast.bundle import runtime
from eventcast.bundle.runtime import CUDA, GpuLostError, Graph, gpu_lost
from eventcast_service.process.worker import Worker
from eventcast_service.settings import Settings
from tests.support.service import BUNDLES, PATIENCE, in_thread


class GpuSession:
    def __init__(self, fails):
        self.fails = fails

    def get_providers(self):
        return [CUDA]

    def get_inputs(self):
        return []

    get_outputs = get_inputs

    def run(self, *_):
        if self.fails:
            raise RuntimeError("CUDA failure")


@pytest.fixture(autouse=True)
def _a_working_gpu_afterwards():
    yield
    gpu_lost.clear()


@pytest.mark.parametrize(("for_good", "statuses"), [(False, [500, 200, 200]), (True, [503, 503, 503])])
def test_the_probes_fail_only_if_the_gpu_does_not_recover(monkeypatch, for_good, statuses):
    monkeypatch.setattr(runtime, "_probe", lambda _: GpuSession(fails=for_good))
    with in_thread() as api:
        api.service.registry.models.named("rnn-ode").answer = lambda *_: Graph(GpuSession(fails=True)).run({})
        assert [reply.status_code for reply in (api.forecast(), api.get("/healthz"), api.get("/readyz"))] == statuses


def test_a_worker_whose_gpu_is_lost_ends_with_an_error(monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("sys.setswitchinterval", lambda _: None)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, statuses = f"http://127.0.0.1:{listener.getsockname()[1]}/healthz", []

        def fail_after_a_request():
            try:
                statuses.append(httpx.get(url, timeout=PATIENCE, verify=False, trust_env=False).status_code)
            finally:
                gpu_lost.set()

        caller = threading.Thread(target=fail_after_a_request)
        worker = Worker(Settings(device="cpu", drain_seconds=0), [BUNDLES / "vsmhn"], caller.start)
        with pytest.raises(GpuLostError):
            worker.run([listener])
        caller.join()
    assert statuses == [200]
