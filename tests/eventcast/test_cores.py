import multiprocessing
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from eventcast import cores
from eventcast.cores import map_on_cores
from eventcast.errors import EventcastError, InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked")


def test_results_come_in_order_from_every_worker():
    numbers, pids = zip(*map_on_cores(lambda number: (number**2, os.getpid()), range(7), 3), strict=True)
    assert numbers == (0, 1, 4, 9, 16, 25, 36)
    assert len(set(pids) - {os.getpid()}) == 3


def refuse():
    raise InputError("no", "/id")


@pytest.mark.parametrize(
    ("fail", "message"), [(refuse, "^no"), (lambda: os.kill(os.getpid(), signal.SIGKILL), "worker was killed")]
)
def test_a_failure_is_raised_and_ends_the_other_workers(fail, message):
    before = multiprocessing.active_children()
    with pytest.raises(EventcastError, match=message):
        list(map_on_cores(lambda number: fail() if number == 1 else bytes(2**20), range(9), 2))
    assert set(multiprocessing.active_children()) <= set(before)


def test_a_program_with_threads_at_work_is_not_forked(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(set, map_on_cores(lambda _: os.getpid(), range(4))).result() == {os.getpid()}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_bounds_the_workers(tmp_path, monkeypatch, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert cores.usable_cores() == expected
