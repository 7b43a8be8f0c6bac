"""ONNX Runtime sessions and the device they run on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import onnxruntime

from eventcast.arrays import Array

Device = Literal["auto", "cpu", "cuda"]


@dataclass(frozen=True)
class Runtime:
    device: Device = "cpu"
    threads: int = 1

    def open(self, model: bytes) -> "Graph":
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = self.threads
        options.inter_op_num_threads = 1
        # Idle threads would otherwise spin, whatever the container's CPU quota.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        return Graph(onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"]))

    @property
    def device_in_use(self) -> Literal["cpu", "cuda"]:
        return "cpu"


class Graph:
    def __init__(self, session: onnxruntime.InferenceSession) -> None:
        self._session = session
        self._inputs = [entry.name for entry in session.get_inputs()]
        self._outputs = [entry.name for entry in session.get_outputs()]

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Inputs that the graph does not use are passed over: export drops them."""
        results = self._session.run(self._outputs, {name: inputs[name] for name in self._inputs})
        return dict(zip(self._outputs, results, strict=True))
