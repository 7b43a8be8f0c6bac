import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import torch

from eventcast import EventcastError
from eventcast.cores import run_all, usable_cores
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.devices import training_device
from eventcast_training.fitting import Fitter, Task
from eventcast_training.optimizer import AdamW
from eventcast_training.stage import Schedule, Stage
from eventcast_training.workers import on_threads

forks = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")


def line(name="line", slope=3.0, **schedule):
    def loss(network, x):
        return (network(x) - slope * x).square().mean()

    torch.manual_seed(0)
    schedule = Schedule(**{"epochs": 8, "batches": 20, "learning_rate": 0.1, "weight_decay": 0} | schedule)
    validation = [np.ones((1, 1), np.float32)]
    return Stage(
        name, torch.nn.Linear(1, 1), lambda rng: rng.normal(size=(8, 1)).astype("f"), loss, schedule, validation
    )


def slope_task(slope):
    def run(fitter):
        stage = line(f"line{slope}", slope)
        fitter.fit(stage)
        return stage.network.weight.item(), os.getpid()

    return Task(run, 1)


@forks
def test_two_cores_give_the_same_weights_and_reports_as_one(tmp_path):
    runs = []
    for cores in (1, 2):
        reports = []
        fitter = Fitter(Checkpoints(tmp_path / str(cores)), report=lambda *r, to=reports: to.append(r), cores=cores)
        slopes, processes = zip(*fitter.run([slope_task(slope) for slope in (1, 2, 3)]), strict=True)
        assert (os.getpid() in processes) == (cores == 1)
        runs.append((slopes, sorted(reports)))
    assert runs[0] == runs[1]
    assert runs[0][0] == pytest.approx([1, 2, 3], abs=0.05)


def test_the_best_epoch_is_kept_and_patience_ends_the_stage(tmp_path):
    scores, weights = iter([5.0, 2.0, 3.0, 4.0, 1.0]), []

    def score(network, _):
        weights.append(network.weight.item())
        return torch.tensor(next(scores))

    stage = Stage(**vars(line(patience=2)) | {"score": score})
    outcome = Fitter(Checkpoints(tmp_path)).fit(stage)
    assert (outcome.best_epoch, outcome.score, len(weights)) == (2, 2.0, 4)
    assert stage.network.weight.item() == weights[1]


@forks
def test_a_workers_error_reaches_the_caller_and_stops_the_others():
    def fail(_):
        raise EventcastError("the disk is full")

    with pytest.raises(EventcastError, match="the disk is full"):
        run_all([lambda _: time.sleep(600), fail], 2, print)


@forks
def test_a_killed_worker_is_named():
    with pytest.raises(EventcastError, match="was killed"):
        run_all([lambda _: 1, lambda _: signal.raise_signal(signal.SIGKILL)], 2, print)


def test_omp_num_threads_holds_training_to_fewer_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert usable_cores() == 1


def test_each_process_needs_a_gpu_of_its_own(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    assert training_device("auto") == torch.device("cuda", 1)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "3")
    with pytest.raises(EventcastError, match="--nproc-per-node 2"):
        training_device("auto")
    assert training_device("cpu") == torch.device("cpu")


def test_cuda_is_refused_with_no_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(EventcastError, match="sees no GPU"):
        training_device("cuda")


def test_adamw_agrees_with_pytorchs_own():
    ours, theirs = (line().network for _ in range(2))
    optimizer, reference = AdamW(ours.parameters(), 0.1), torch.optim.AdamW(theirs.parameters(), 0.05, weight_decay=0.1)
    for x in torch.linspace(-1, 2, 5):
        for network in (ours, theirs):
            network.zero_grad()
            network(x[None]).square().backward()
        optimizer.step(0.05)
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


@forks
def test_no_thread_is_still_ending_when_a_fork_may_follow():
    def product(_):
        torch.ones(64, 64) @ torch.ones(64, 64)
        return Path(f"/proc/self/task/{threading.get_native_id()}")

    for _ in range(50):
        assert not any(thread.exists() for thread in on_threads(product, range(4), 2))


@forks
@pytest.mark.parametrize("autograd_forks", [True, False])
def test_a_gpu_that_is_not_used_leaves_tasks_side_by_side_where_autograd_allows(autograd_forks, monkeypatch, tmp_path):
    def refuse(_):
        raise RuntimeError("Unable to handle autograd's threading in combination with fork-based multiprocessing")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    if not autograd_forks:
        monkeypatch.setattr(torch.Tensor, "backward", refuse)
    processes = Fitter(Checkpoints(tmp_path), device="cpu", cores=2).run([Task(lambda _: os.getpid(), 1)] * 2)
    assert (os.getpid() not in processes) == autograd_forks
