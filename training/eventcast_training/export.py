"""Networks to ONNX, checked number for number against PyTorch."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import safetensors.torch
import torch
from torch import nn

from eventcast.arrays import Array
from eventcast.bundle.runtime import Runtime
from eventcast.errors import BundleError

OPSET = 17
TOLERANCE = 2e-3
CHECKED_STEPS = 8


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
    model = _with_short_names(buffer.getvalue())
    check_parity(network, model, examples)
    return model


def with_new_weights(content: bytes, network: nn.Module, examples: Sequence[Mapping[str, Array]]) -> bytes:
    """The graph of a network whose parameters have changed since it was exported. Far quicker than tracing again."""
    model, parameters = onnx.load_from_string(content), dict(network.named_parameters())
    for stored in model.graph.initializer:
        if stored.name in parameters:
            stored.CopyFrom(onnx.numpy_helper.from_array(parameters[stored.name].detach().numpy(), stored.name))
    changed: bytes = model.SerializeToString()
    check_parity(network.eval(), changed, examples)
    return changed


def _with_short_names(content: bytes) -> bytes:
    """The tracer names each value by its path through the modules, which can outweigh the weights."""
    model = onnx.load_from_string(content)
    graph = model.graph
    outputs = {entry.name for entry in graph.output}
    made = [name for node in graph.node for name in node.output if name and name not in outputs]
    short = {name: f"_{number}" for number, name in enumerate(made)}
    for number, node in enumerate(graph.node):
        node.name = str(number)
        node.input[:] = [short.get(name, name) for name in node.input]
        node.output[:] = [short.get(name, name) for name in node.output]
    del graph.value_info[:]
    shortened: bytes = model.SerializeToString()
    return shortened


def export_scan(step: nn.Module, examples: Sequence[Mapping[str, Array]], carried: int, output: str) -> bytes:
    """A graph that runs `step` along the first axis of its inputs, so that its size does not grow with their length.

    The first `carried` inputs are [N, ...], and `step` returns their next values. The others are [steps, N, ...],
    as is the one output, which `step` returns last.
    """
    names = list(examples[0])
    single = [
        {f"step_{name}": x if index < carried else x[0] for index, (name, x) in enumerate(example.items())}
        for example in examples
    ]
    results = [*(f"next_{name}" for name in names[:carried]), f"step_{output}"]
    model = onnx.load_from_string(export_graph(step, single, results, {n: {0: "rows"} for n in (*single[0], *results)}))

    def declared(name: str) -> onnx.ValueInfoProto:
        return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)

    # Export drops the inputs that the step does not use.
    names = [entry.name.removeprefix("step_") for entry in model.graph.input]
    last = [f"last_{name}" for name in names[:carried]]
    scan = onnx.helper.make_node("Scan", names, [*last, output], body=model.graph, num_scan_inputs=len(names) - carried)
    graph = onnx.helper.make_graph([scan], "scan", list(map(declared, names)), [declared(output)])
    whole = onnx.helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)
    content: bytes = whole.SerializeToString()
    check_parity(_Scan(step, carried), content, [_first_steps(example, carried) for example in examples])
    return content


class _Scan(nn.Module):
    def __init__(self, step: nn.Module, carried: int) -> None:
        super().__init__()
        self.step = step
        self.carried = carried

    def forward(self, *inputs: torch.Tensor) -> torch.Tensor:
        state, outputs = list(inputs[: self.carried]), []
        for current in zip(*inputs[self.carried :], strict=True):
            *state, output = self.step(*state, *current)
            outputs.append(output)
        return torch.stack(outputs)


def _first_steps(example: Mapping[str, Array], carried: int) -> dict[str, Array]:
    """Rounding differences grow along a roll-out, so only its start is compared."""
    return {name: x if index < carried else x[:CHECKED_STEPS] for index, (name, x) in enumerate(example.items())}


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
