"""Networks that take windows and give named outputs, as ONNX graphs."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from eventcast.arrays import Array
from eventcast.data.windows import Windows
from eventcast_training.export import export_graph
from eventcast_training.recipes.ensemble.component import Setup


class Flat(nn.Module):
    """With flat arguments and results, as ONNX wants them. A window's arrays come first."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def named(self, *arrays: Tensor) -> dict[str, Tensor]:
        count = len(Windows._fields)
        outputs: dict[str, Tensor] = self.network(Windows(*arrays[:count]), *arrays[count:])
        return outputs

    def forward(self, *arrays: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.named(*arrays).values())


def example_windows(setup: Setup) -> list[Windows[Array]]:
    """Of different sizes, since tracing can freeze one without a word."""
    examples = []
    for padding, count in enumerate((2, 3, 1), 1):
        windows = setup.examples.at(setup.training.spread(count), np.random.default_rng(count)).windows
        events = {name: x for name, x in windows._asdict().items() if name.startswith("event_")}
        examples.append(windows._replace(**{name: np.pad(x, ((0, 0), (0, padding))) for name, x in events.items()}))
    return examples


def exported(network: nn.Module, examples: Sequence[Mapping[str, Array]], draws: Sequence[str] = ()) -> bytes:
    """`draws` names the inputs whose second axis is free."""
    flat = Flat(network).eval()
    with torch.no_grad():
        outputs = flat.named(*map(torch.from_numpy, examples[0].values()))
    axes = {name: {0: "batch"} for name in examples[0]}
    axes |= {name: {0: "batch", 1: "events"} for name in Windows._fields if name.startswith("event_")}
    axes |= {name: {0: "batch", 1: f"{name}_draws"} for name in draws}
    axes |= {name: {axis: f"{name}_{axis}" for axis in range(min(x.ndim, 2))} for name, x in outputs.items()}
    return export_graph(flat, examples, list(outputs), axes)
