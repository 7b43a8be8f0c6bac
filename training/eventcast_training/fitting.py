"""Running stages: one after another or side by side, within the time limit."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, TypeVar

import torch

from eventcast.cores import Send, run_all, usable_cores
from eventcast.errors import Notice
from eventcast_training import devices
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.devices import Device
from eventcast_training.loop import Loop
from eventcast_training.stage import Outcome, Stage
from eventcast_training.warm import Weights, warm_start
from eventcast_training.workers import on_threads

T = TypeVar("T")
Item = TypeVar("Item")
Report = Callable[[str, int, float | None], None]  # of (stage, epoch, validation score)


@dataclass(frozen=True)
class Task(Generic[T]):
    """Work that needs nothing of the tasks beside it. It may run in another process, so it returns all it makes."""

    run: Callable[["Fitter"], T]
    cost: float  # its claim on the time limit, beside the others'


@dataclass
class Fitter:
    """A second run with the same checkpoints carries on from them."""

    checkpoints: Checkpoints
    seed: int = 0
    deadline: float = math.inf  # on time.monotonic()
    report: Report = lambda stage, epoch, score: None
    device: Device = "auto"
    cores: int = field(default_factory=usable_cores)
    ran_out_of_time: bool = False
    epochs: dict[str, int] = field(default_factory=dict)  # the best, of each stage that validation stopped

    def __post_init__(self) -> None:
        self._device = devices.training_device(self.device)

    def seconds_left(self) -> float:
        """The same in every process of a distributed run."""
        return devices.agreed(max(self.deadline - time.monotonic(), 0), self._device)

    def is_past(self, deadline: float) -> bool:
        """Whether to cut some work short. That counts as running out of time."""
        is_past = bool(devices.agreed(time.monotonic() >= deadline, self._device))
        self.ran_out_of_time |= is_past
        return is_past

    def each(self, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """On threads, for work on arrays so large that it seldom holds the interpreter's lock."""
        if self.cores == 1 or devices.world_size() > 1:
            return list(map(function, items))
        return on_threads(function, items, self.cores)

    def fit(self, stage: Stage, time_share: float = 1.0) -> Outcome:
        """Train `stage.network` in place, within a share of the time left. It ends on the CPU, in eval mode."""
        deadline = time.monotonic() + self.seconds_left() * time_share
        with devices.one_thread():
            outcome = Loop(stage, self.checkpoints, self.seed, self._device).run(
                deadline, partial(self.report, stage.name)
            )
        self.ran_out_of_time |= outcome.ran_out_of_time
        if stage.validation:
            self.epochs[stage.name] = outcome.best_epoch
        # What follows a stage draws the same numbers whether it ran or was read back.
        torch.manual_seed(self.seed)
        return outcome

    def carry_on(self, stage: Stage, weights: Weights, time_share: float = 1.0) -> Outcome:
        """As `fit`, but briefly, and from a stored model's `weights` where they suit the stage's network."""
        with devices.one_thread():
            stage = warm_start(stage, weights, self.epochs.get(stage.name))
        return self.fit(stage, time_share)

    def run(self, tasks: Sequence[Task[T]], seconds: float = math.inf) -> list[T]:
        """Each task's result, the same on any number of cores. Together they get `seconds`."""
        order = sorted(range(len(tasks)), key=lambda index: -tasks[index].cost)  # so that no long one starts last
        results = dict(zip(order, self._run_in_order([tasks[index] for index in order], seconds), strict=True))
        return [results[index] for index in range(len(tasks))]

    def _run_in_order(self, tasks: Sequence[Task[T]], seconds: float) -> list[T]:
        workers = self.cores if self.cores > 1 and self._can_fork() else 1
        deadline = time.monotonic() + seconds

        def run(index: int, send: Send) -> tuple[T, bool, dict[str, int]]:
            share = min(workers * tasks[index].cost / sum(task.cost for task in tasks[index:]), 1)
            now = time.monotonic()
            own = replace(
                self,
                checkpoints=replace(self.checkpoints, noticed=send),
                deadline=now + share * (deadline - now),
                report=lambda *progress: send(progress),
            )
            return tasks[index].run(own), own.ran_out_of_time, own.epochs

        results = run_all([partial(run, index) for index in range(len(tasks))], workers, self._receive)
        for _, ran_out, epochs in results:
            self.ran_out_of_time |= ran_out
            self.epochs.update(epochs)
        return [result for result, *_ in results]

    def _can_fork(self) -> bool:
        # CUDA does not survive a fork, and the processes of a distributed run must keep in step.
        if self._device.type == "cuda" or devices.world_size() > 1:
            return False
        if torch.cuda.is_available():
            # Beside a GPU, even an idle one, autograd refuses to run in a fork of a process that has used it.
            try:
                run_all([lambda _: torch.ones((), requires_grad=True).backward()] * 2, 2, self._receive)
            except RuntimeError:
                return False
        return True

    def _receive(self, message: Notice | tuple[str, int, float | None]) -> None:
        if isinstance(message, Notice):
            self.checkpoints.noticed(message)
        else:
            self.report(*message)
