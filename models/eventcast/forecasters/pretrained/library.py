"""The calls into chronos-forecasting. Importing this takes seconds, and needs the `pretrained` extra."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from chronos import BaseChronosPipeline, ChronosBoltPipeline, ChronosPipeline
from transformers.utils import logging

from eventcast.arrays import Floats
from eventcast.bundle.runtime import Device, GpuLostError, gpu_lost
from eventcast.errors import EventcastError, quoted
from eventcast.forecasters.pretrained.inputs import Inputs
from eventcast.forecasters.pretrained.locating import PretrainedError

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_one_at_a_time = threading.Lock()  # the number of threads is the whole process's


def device_for(wanted: Device) -> str:
    if wanted != "cpu" and torch.cuda.is_available():
        return "cuda"
    if wanted == "cuda":
        raise EventcastError(
            "the device is set to cuda, but PyTorch finds no GPU; set it to auto or cpu to use the CPU"
        )
    return "cpu"


class Network:
    """One model's weights on one device."""

    def __init__(self, folder: Path, device: str) -> None:
        self.device = device
        had_bars = logging.is_progress_bar_enabled()
        logging.disable_progress_bar()
        try:
            with _on_threads(1):
                self._pipeline = pipeline = BaseChronosPipeline.from_pretrained(str(folder), dtype=torch.float32)
        except Exception as error:  # whatever the files hold
            cause = quoted(str(error).strip().partition("\n")[0], 100)
            raise PretrainedError(f"chronos-forecasting cannot load {quoted(str(folder), 200)}: {cause}") from error
        finally:
            if had_bars:
                logging.enable_progress_bar()
        pipeline.inner_model.to(device).eval()
        self.takes_covariates = not isinstance(pipeline, ChronosPipeline | ChronosBoltPipeline)
        self.draws_samples = isinstance(pipeline, ChronosPipeline)
        self.levels = DECILES if self.draws_samples else tuple(pipeline.quantiles)
        self.context, self.horizon = int(pipeline.model_context_length), int(pipeline.model_prediction_length)
        self.patch = int(pipeline.inner_model.config.chronos_config.get("input_patch_size", 1))  # steps in a token
        self.parameters = sum(weights.numel() for weights in pipeline.inner_model.parameters())

    def run(self, batch: Sequence[Inputs], threads: int) -> Floats:
        """[B, V, H, levels], of inputs that have one shape and horizon. None of them sees another."""
        given: list[Any] = [torch.tensor(row, dtype=torch.float32) for one in batch for row in one.values]
        options = {}
        if self.takes_covariates:
            given = list(map(_with_covariates, batch))
            options = {"cross_learning": False, "batch_size": len(batch) * sum(batch[0].shape)}
        try:
            with _on_threads(threads), self._seeded(), torch.inference_mode(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "We recommend keeping prediction length")
                found, _ = self._pipeline.predict_quantiles(given, batch[0].horizon, list(self.levels), **options)
        except torch.AcceleratorError as error:
            gpu_lost.set()
            raise GpuLostError from error
        return np.array([one.numpy() for one in found], float).reshape(len(batch), -1, *found[0].shape[-2:])

    @contextmanager
    def _seeded(self) -> Iterator[None]:
        devices = [torch.cuda.current_device()] if self.device == "cuda" else []
        with torch.random.fork_rng(devices, enabled=self.draws_samples):
            if self.draws_samples:
                torch.manual_seed(0)
            yield


def _with_covariates(inputs: Inputs) -> dict[str, Any]:
    rows = inputs.values.shape[1]
    known = {f"known {index:03}": row for index, row in enumerate(inputs.known)}
    past = {f"past {index:03}": row for index, row in enumerate(inputs.past)}
    return {
        "target": inputs.values,
        "past_covariates": past | {name: row[:rows] for name, row in known.items()},
        "future_covariates": {name: row[rows:] for name, row in known.items()},
    }


@contextmanager
def _on_threads(count: int) -> Iterator[None]:
    """The caller's own use of PyTorch keeps its number."""
    with _one_at_a_time:
        before = torch.get_num_threads()
        torch.set_num_threads(count)
        try:
            yield
        finally:
            torch.set_num_threads(before)
