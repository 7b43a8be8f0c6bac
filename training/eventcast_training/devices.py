"""The device that training runs on, and the processes that torchrun starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import torch
from torch import distributed

from eventcast.errors import EventcastError

Device = Literal["auto", "cpu", "cuda"]


def rank() -> int:
    return int(os.environ.get("RANK", 0))


def world_size() -> int:
    return int(os.environ.get("WORLD_SIZE", 1))


def is_leader() -> bool:
    """Whether this process prints and writes. Under torchrun, only the first does."""
    return rank() == 0


def training_device(wanted: Device) -> torch.device:
    """Under torchrun, each process of a machine takes a GPU of its own."""
    if wanted == "cpu" or (wanted == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise EventcastError("the device is set to cuda, but PyTorch sees no GPU; set it to auto or cpu")
    processes, gpus = int(os.environ.get("LOCAL_WORLD_SIZE", 1)), torch.cuda.device_count()
    if processes > gpus:
        raise EventcastError(
            f"torchrun started {processes} processes on this machine, and PyTorch sees GPUs for {gpus}; "
            f"use --nproc-per-node {gpus}, or --device cpu"
        )
    return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))


def join_processes(device: torch.device) -> None:
    if world_size() > 1 and not distributed.is_initialized():
        if device.type == "cuda":
            torch.cuda.set_device(device)
        distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")


def agreed(value: float, device: torch.device) -> float:
    """The leader's value. Processes that decided apart would go on to different work, and wait for ever."""
    if world_size() == 1:
        return value
    join_processes(device)
    shared = torch.tensor(value, dtype=torch.float64, device=device)
    distributed.broadcast(shared, 0)
    return float(shared)


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and rounding would depend on how many there are."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def on_device(batch: Any, device: torch.device) -> Any:
    """Arrays, and tuples of them, as tensors."""
    if isinstance(batch, np.ndarray | torch.Tensor):
        return torch.as_tensor(batch, device=device)
    if not isinstance(batch, tuple):
        return batch
    parts = [on_device(part, device) for part in batch]
    return tuple(parts) if type(batch) is tuple else type(batch)(*parts)
