"""The training loop of one stage: early stopping, averaged weights, a time limit, resuming and DDP."""

import copy
import io
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from eventcast.errors import EventcastError
from eventcast_training import devices
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.optimizer import AdamW
from eventcast_training.stage import Outcome, Stage

CHECKPOINT_SECONDS = 5  # epochs can be far shorter than a write to a network disk
LARGEST_GRADIENT = 1.0


@dataclass
class Progress:
    epochs: int = 0
    steps: int = 0
    best_epoch: int = 0
    best_score: float = math.inf
    gain_epoch: int = 0  # the last that was clearly better than the one before it
    gain_score: float = math.inf
    ran_out_of_time: bool = False


class _Loss(nn.Module):
    """DistributedDataParallel must see the whole forward pass."""

    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self.network = stage.network
        self.loss = stage.loss

    def forward(self, batch: Any) -> Tensor:
        return self.loss(self.network, batch)


class Loop:
    def __init__(self, stage: Stage, checkpoints: Checkpoints, seed: int, device: torch.device) -> None:
        self.stage = stage
        self.checkpoints = checkpoints
        self.seed = seed
        self.device = device
        self.network = stage.network.to(device).train()
        self.averaged = copy.deepcopy(self.network).requires_grad_(False).eval()
        self.best = copy.deepcopy(self.averaged)
        self.optimizer = AdamW(self.network.parameters(), stage.schedule.weight_decay)
        self.validation = [devices.on_device(batch, device) for batch in stage.validation]
        self.progress = Progress()

    def run(self, deadline: float, report: Callable[[int, float | None], None]) -> Outcome:
        """Leaves the best weights in the stage's network, on the CPU and in eval mode."""
        self._resume()
        loss = self._distributed(_Loss(self.stage))
        unsaved, saved_at = None, time.monotonic()
        try:
            while not self._finished():
                self._epoch(loss, deadline)
                report(self.progress.epochs, self._validate())
                unsaved = self._state()
                if time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                    self.checkpoints.save(self.stage.name, unsaved)
                    unsaved, saved_at = None, time.monotonic()
        finally:
            if unsaved is not None:
                self.checkpoints.save(self.stage.name, unsaved)
        progress = self.progress
        if not progress.best_epoch:
            raise EventcastError(f"training diverged in stage {self.stage.name}; lower its learning_rate in --config")
        self.network.load_state_dict(self.best.state_dict())
        self.network.cpu().eval()
        return Outcome(progress.best_epoch, progress.best_score if self.validation else None, progress.ran_out_of_time)

    def _finished(self) -> bool:
        progress, schedule = self.progress, self.stage.schedule
        stalled = progress.epochs - progress.gain_epoch >= schedule.patience
        return stalled or progress.ran_out_of_time or progress.epochs >= schedule.epochs

    def _distributed(self, loss: nn.Module) -> nn.Module:
        if devices.world_size() == 1:
            return loss
        devices.join_processes(self.device)
        return DistributedDataParallel(loss, find_unused_parameters=True)

    def _epoch(self, loss: nn.Module, deadline: float) -> None:
        stage, progress = self.stage, self.progress
        # The batches depend only on the seed, the stage, the epoch and the process, so a resumed run repeats.
        rng = np.random.default_rng([self.seed, progress.epochs, devices.rank(), *stage.name.encode()])
        torch.manual_seed(int(rng.integers(2**63)))
        weights: list[Tensor] = list(self.network.parameters())
        averages: list[Tensor] = list(self.averaged.parameters())
        for _ in range(stage.schedule.batches):
            for weight in weights:
                weight.grad = None
            loss(devices.on_device(stage.draw(rng), self.device)).backward()
            nn.utils.clip_grad_norm_(weights, LARGEST_GRADIENT, foreach=True)
            rate = stage.schedule.learning_rate
            if stage.anneals:
                rate *= 1 - progress.steps / (stage.schedule.epochs * stage.schedule.batches)
            self.optimizer.step(rate)
            if stage.after_step is not None:
                stage.after_step(self.network, rate)
            progress.steps += 1
            # The average forgets the random start quickly, then lengthens.
            decay = min(stage.schedule.averaging, progress.steps / (progress.steps + 9))
            with torch.no_grad():
                torch._foreach_lerp_(averages, weights, 1 - decay)
            if devices.agreed(time.monotonic() >= deadline, self.device):
                progress.ran_out_of_time = True
                break
        progress.epochs += 1

    @torch.no_grad()
    def _validate(self) -> float | None:
        score = None
        if self.validation:
            torch.manual_seed(self.seed)  # the same noise each epoch, so that scores compare
            scorer = self.stage.score or self.stage.loss
            scores = [float(scorer(self.averaged, batch)) for batch in self.validation]
            score = devices.agreed(float(np.mean(scores)), self.device)
        progress = self.progress
        if score is None or score < progress.best_score:
            self.best.load_state_dict(self.averaged.state_dict())
            progress.best_epoch, progress.best_score = progress.epochs, score or 0.0
        if score is None or score + self.stage.tolerance * abs(score) < progress.gain_score:
            progress.gain_epoch, progress.gain_score = progress.epochs, score or 0.0
        return score

    def _parts(self) -> list[nn.Module]:
        return [self.network, self.averaged, self.best, self.optimizer]

    def _state(self) -> bytes:
        buffer = io.BytesIO()
        torch.save((asdict(self.progress), [part.state_dict() for part in self._parts()]), buffer)
        return buffer.getvalue()

    def _resume(self) -> None:
        def parse(content: bytes) -> Any:
            return torch.load(io.BytesIO(content), self.device, weights_only=True)

        if (stored := self.checkpoints.load(self.stage.name, parse)) is not None:
            progress, states = stored
            # A resumed run has a time limit of its own.
            self.progress = Progress(**progress | {"ran_out_of_time": False})
            for part, state in zip(self._parts(), states, strict=True):
                part.load_state_dict(state)
