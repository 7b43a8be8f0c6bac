"""Running stages with Lightning: early stopping, averaged weights, a time limit, resuming and DDP."""

import copy
import json
import logging
import math
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import safetensors.torch
import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.pytorch.callbacks import ModelCheckpoint, Timer
from lightning.pytorch.strategies import DDPStrategy
from torch.utils.data import default_convert

from eventcast.errors import EventcastError
from eventcast_training.stage import Outcome, Stage

Report = Callable[[str, int, float | None], None]  # of (stage, round, validation score)


def is_leader() -> bool:
    """Whether this process prints and writes. Under torchrun, only the first does."""
    return int(os.environ.get("RANK", 0)) == 0


@dataclass
class Fitter:
    """Checkpoints go to `folder`; a second run with the same folder carries on from them."""

    folder: Path
    seed: int = 0
    deadline: float = math.inf  # on time.monotonic()
    report: Report = lambda stage, round_number, score: None
    ran_out_of_time: bool = False

    def fit(self, stage: Stage, time_share: float = 1.0) -> Outcome:
        """Train `stage.network` in place, within a share of the time left. It ends on the CPU, in eval mode."""
        finished = self.folder / f"{stage.name}.safetensors"
        if finished.exists():
            safetensors.torch.load_model(stage.network, finished)
            with safetensors.safe_open(finished, "pt") as file:
                outcome = Outcome(**json.loads(file.metadata()["outcome"]))
        else:
            outcome = self._train(stage, time_share)
            if is_leader():
                partial = finished.with_suffix(".partial")
                safetensors.torch.save_model(stage.network, str(partial), {"outcome": json.dumps(asdict(outcome))})
                partial.replace(finished)
        stage.network.cpu().eval()
        # What follows a stage draws the same numbers whether it ran or was read back.
        torch.manual_seed(self.seed)
        return outcome

    def _train(self, stage: Stage, time_share: float) -> Outcome:
        self.folder.mkdir(parents=True, exist_ok=True)
        module = _Module(stage, self.seed, self.report)
        seconds = min(max(self.deadline - time.monotonic(), 0) * time_share, 1e8)
        timer, checkpoint = _FreshTimer(timedelta(seconds=seconds), verbose=False), self.folder / f"{stage.name}.ckpt"
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            trainer = _trainer(stage, timer, checkpoint)
            try:
                trainer.fit(module, _Rounds(module), ckpt_path=checkpoint if checkpoint.exists() else None)
            except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM
                raise KeyboardInterrupt from None
        # Every process must agree, or they would go on to different stages.
        self.ran_out_of_time |= trainer.strategy.broadcast((timer.time_remaining() or 0) <= 0)
        if not module.best_round:
            raise EventcastError(f"training diverged in stage {stage.name}; lower its learning_rate in --config")
        stage.network.load_state_dict(module.best.state_dict())
        return Outcome(int(module.best_round), float(module.best_score) if stage.validation else None)


class _FreshTimer(Timer):
    """A resumed run has a time limit of its own."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        pass


def _trainer(stage: Stage, timer: Timer, checkpoint: Path) -> lightning.Trainer:
    processes, local = int(os.environ.get("WORLD_SIZE", 1)), int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    keep_last = ModelCheckpoint(
        checkpoint.parent, checkpoint.stem, enable_version_counter=False, save_on_train_epoch_end=True
    )
    return lightning.Trainer(
        accelerator="cuda" if torch.cuda.is_available() else "cpu",
        devices=local,
        num_nodes=processes // local,
        strategy=DDPStrategy(find_unused_parameters=True) if processes > 1 else "auto",
        plugins=[TorchElasticEnvironment() if processes > 1 else LightningEnvironment()],
        max_epochs=stage.schedule.rounds,
        min_steps=1,
        gradient_clip_val=1.0,
        callbacks=[keep_last, timer],
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


class _Module(lightning.LightningModule):
    best_score: torch.Tensor
    best_round: torch.Tensor

    def __init__(self, stage: Stage, seed: int, report: Report) -> None:
        super().__init__()
        self.stage, self.seed, self.report = stage, seed, report
        self.network = stage.network.train()
        self.averaged = copy.deepcopy(stage.network).requires_grad_(False)
        self.best = copy.deepcopy(self.averaged)
        self.register_buffer("best_score", torch.tensor(math.inf))
        self.register_buffer("best_round", torch.tensor(0))
        self.pairs: tuple[list[torch.Tensor], list[torch.Tensor]]
        self.pairs = list(self.averaged.parameters()), list(self.network.parameters())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        schedule, weights = self.stage.schedule, [p for p in self.network.parameters() if p.requires_grad]
        return torch.optim.AdamW(weights, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True)

    def on_train_start(self) -> None:
        self.trainer.should_stop = self._out_of_patience(self.current_epoch)
        if self.trainer.world_size > 1:  # Lightning's own handler waits for the other processes, which never answer
            signal.signal(signal.SIGTERM, signal.default_int_handler)

    def training_step(self, batch: Any) -> torch.Tensor:
        return self.stage.loss(self.network, batch)

    def on_train_batch_end(self, *_: Any) -> None:
        if self.stage.after_step is not None:
            self.stage.after_step(self.network)
        # The average forgets the random start quickly, then lengthens.
        decay = min(self.stage.schedule.averaging, self.global_step / (self.global_step + 9))
        with torch.no_grad():
            torch._foreach_lerp_(*self.pairs, 1 - decay)

    def on_train_epoch_end(self) -> None:
        done = self.current_epoch + 1
        score = self._validate() if self.stage.validation else None
        if score is None or score < self.best_score:
            self.best.load_state_dict(self.averaged.state_dict())
            self.best_score.fill_(score or 0.0)
            self.best_round.fill_(done)
        self.report(self.stage.name, done, score)
        self.trainer.should_stop |= self._out_of_patience(done)

    def _out_of_patience(self, rounds_done: int) -> bool:
        return bool(rounds_done - self.best_round >= self.stage.schedule.patience)

    @torch.no_grad()
    def _validate(self) -> float:
        torch.manual_seed(self.seed)  # the same noise each round, so that scores compare
        score, network = self.stage.score or self.stage.loss, self.averaged.eval()
        batches = (self.transfer_batch_to_device(default_convert(b), self.device, 0) for b in self.stage.validation)
        mean = float(np.mean([float(score(network, batch)) for batch in batches]))
        return self.trainer.strategy.broadcast(mean)


class _Rounds:
    """A round's batches depend only on the seed, the stage, the round and the process, so a resumed run repeats."""

    def __init__(self, module: _Module) -> None:
        self.module = module

    def __len__(self) -> int:
        return self.module.stage.schedule.batches

    def __iter__(self) -> Iterator[Any]:
        module = self.module
        rng = np.random.default_rng(
            [module.seed, module.current_epoch, module.global_rank, *module.stage.name.encode()]
        )
        torch.manual_seed(int(rng.integers(2**63)))
        for _ in range(len(self)):
            yield default_convert(module.stage.draw(rng))
