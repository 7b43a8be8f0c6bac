"""Networks to ONNX, checked number for number against PyTorch."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import safetensors.torch
import torch
from torch import nn

from eventcast.arrays import Array
from eventcast.errors import BundleError
from eventcast.runtime import Runtime

OPSET = 17
TOLERANCE = 2e-3


def export_graph(
    network: nn.Module,
    examples: Sequence[Mapping[str, Array]],
    outputs: Sequence[str],
    free_axes: Mapping[str, Mapping[int, str]],
) -> bytes:
    """Trace `network` on the first example, whose arrays are its arguments in order, and check it on all of them.

    The later examples should differ in every free axis: tracing can freeze a size without a word.
    """
    network.eval()
    buffer = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        # The tracing exporter is deprecated and wary of GRUs, but is several times faster; parity is checked below.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            tuple(map(torch.from_numpy, examples[0].values())),
            buffer,  # type: ignore[arg-type]
            input_names=list(examples[0]),
            output_names=list(outputs),
            dynamic_axes={name: dict(axes) for name, axes in free_axes.items()},
            opset_version=OPSET,
            dynamo=False,
        )
    check_parity(network, buffer.getvalue(), examples)
    return buffer.getvalue()


def check_parity(network: nn.Module, model: bytes, examples: Sequence[Mapping[str, Array]]) -> None:
    graph = Runtime().open(model)
    for example in examples:
        with torch.no_grad():
            result = network(*map(torch.from_numpy, example.values()))
        try:
            found = graph.run(example)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise BundleError(f"the exported graph does not run, so nothing was written: {error}") from error
        tensors = [result] if isinstance(result, torch.Tensor) else result
        for (name, actual), tensor in zip(found.items(), tensors, strict=True):
            expected = tensor.numpy()
            if actual.shape != expected.shape or not np.allclose(actual, expected, TOLERANCE, TOLERANCE):
                raise BundleError(f"the exported graph disagrees with PyTorch on `{name}`, so nothing was written")


def weights_of(network: nn.Module) -> bytes:
    return safetensors.torch.save({name: tensor.clone().contiguous() for name, tensor in network.state_dict().items()})
