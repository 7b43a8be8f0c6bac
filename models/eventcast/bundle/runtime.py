"""ONNX Runtime sessions and the device they run on."""

import ctypes
import io
import logging
import os
import sys
import threading
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Literal

import numpy as np
import onnxruntime

from eventcast.arrays import Array
from eventcast.checkpoint import checkpoint
from eventcast.errors import EventcastError

Device = Literal["auto", "cpu", "cuda"]
CPU, CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
# TF32 keeps ten bits of a float32, which would make a reply depend on the device and on its batch-mates.
CUDA_OPTIONS = {"use_tf32": "0", "arena_extend_strategy": "kSameAsRequested"}
# A session keeps the memory of its largest run, so after an unusually large one it is told to give that back.
LARGE_INPUT_BYTES = 2**20
# The wheel has kernels for these, and no PTX from which a driver could make others.
COMPUTE_CAPABILITIES = ("7.5", "8.0", "8.6", "8.9", "9.0", "12.0")
_CARDS = f"a visible GPU of compute capability {', '.join(COMPUTE_CAPABILITIES)}, so no P100, V100 or B200"
_PROBE_INPUTS = {"x": np.ones((2, 1, 1), np.float32)}
_ERRORS, _FATAL = 3, 4  # ONNX Runtime's log levels
log = logging.getLogger(__name__)
gpu_lost = threading.Event()

if os.environ.get("ORT_DISABLE_TELEMETRY") == "1":
    onnxruntime.disable_telemetry_events()  # for a program that imported ONNX Runtime before Eventcast


class GpuLostError(EventcastError):
    """After some CUDA errors, such as an illegal address, all later work in the process fails."""

    def __init__(self) -> None:
        super().__init__("the GPU has failed, and only a new process can use it again")


@dataclass(frozen=True)
class Runtime:
    device: Device = "cpu"
    threads: int = 1
    # The pretrained model for `auto`. A bundle takes its own from this folder too, if the files are the same.
    pretrained: str | None = None

    @cached_property
    def device_in_use(self) -> Literal["cpu", "cuda"]:
        """Raises if CUDA was demanded and does not work."""
        if self.device == "cpu":
            return "cpu"
        if (obstacle := cuda_obstacle()) is None:
            log.info("running on CUDA")
            return "cuda"
        if self.device == "cuda":
            raise EventcastError(f"the device is set to cuda, but {obstacle}; set it to auto or cpu to use the CPU")
        log.info("running on the CPU: %s", obstacle)
        return "cpu"

    def open(self, model: bytes) -> "Graph":
        return Graph(_session(model, self.threads, on_cuda=self.device_in_use == "cuda"))


class Graph:
    """A run copies its inputs to the device once and its outputs back once, so a roll-out belongs in one graph."""

    def __init__(self, session: onnxruntime.InferenceSession) -> None:
        self._session = session
        self._inputs = [entry.name for entry in session.get_inputs()]
        self._outputs = [entry.name for entry in session.get_outputs()]
        self._releasing = onnxruntime.RunOptions()
        self._on_cuda = CUDA in session.get_providers()
        arenas = "cpu:0;gpu:0" if self._on_cuda else "cpu:0"
        self._releasing.add_run_config_entry("memory.enable_memory_arena_shrinkage", arenas)

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Inputs that the graph does not use are passed over: export drops them."""
        checkpoint()
        feed = {name: inputs[name] for name in self._inputs}
        large = sum(array.nbytes for array in feed.values()) > LARGE_INPUT_BYTES
        try:
            results = self._session.run(self._outputs, feed, self._releasing if large else None)
        except Exception as error:
            if self._on_cuda and not _gpu_still_works():
                gpu_lost.set()
                raise GpuLostError from error
            raise
        return dict(zip(self._outputs, results, strict=True))


@cache
def cuda_obstacle() -> str | None:
    """Why CUDA cannot be used, or None. The provider is listed even where it cannot run, so only a run tells."""
    if CUDA not in onnxruntime.get_available_providers():
        return "this ONNX Runtime is for CPUs (install the `cuda` extra, then onnxruntime-gpu again, over it)"
    if not _has_driver():
        return "there is no NVIDIA driver"
    onnxruntime.set_default_logger_severity(_FATAL)
    try:
        with redirect_stdout(io.StringIO()):  # it prints its own advice
            onnxruntime.preload_dlls()
            found, expected = (_probe(on_cuda).run(None, _PROBE_INPUTS) for on_cuda in (True, False))
    except Exception as error:  # ONNX Runtime's errors share no base class
        log.debug("CUDA failed: %s", error)
        return f"CUDA does not start (it needs the `cuda` extra, and {_CARDS})"
    finally:
        onnxruntime.set_default_logger_severity(_ERRORS)
    return None if np.allclose(found, expected, rtol=1e-4) else f"a test gave a wrong result (it needs {_CARDS})"


@cache
def _probe(on_cuda: bool) -> onnxruntime.InferenceSession:
    """Kept, so that it can run again even when the GPU's memory is full."""
    return _session(files("eventcast").joinpath("probe.onnx").read_bytes(), 1, on_cuda)


def _gpu_still_works() -> bool:
    try:
        _probe(True).run(None, _PROBE_INPUTS)
    except Exception:
        return False
    return True


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _session(model: bytes, threads: int, on_cuda: bool) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    # Idle threads would otherwise spin, whatever the container's CPU quota.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    # The direct graph runs about 4% quicker in this order than in the default one.
    options.execution_order = onnxruntime.ExecutionOrder.PRIORITY_BASED
    options.use_deterministic_compute = on_cuda
    options.log_severity_level = _FATAL  # a failure is raised, so it need not be printed as well
    providers = [(CUDA, CUDA_OPTIONS), CPU] if on_cuda else [CPU]
    session = onnxruntime.InferenceSession(model, options, providers=providers, enable_fallback=0)
    if on_cuda and CUDA not in session.get_providers():
        raise EventcastError("ONNX Runtime could not put a graph on the GPU")
    return session
