"""Named blocks of features, and the kind of module that makes them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design

LIMIT = 10.0  # of a network's input


@dataclass
class Blocks:
    """Float32, and roughly of size 1. Time is the last axis; F is any number of features."""

    window: dict[str, Tensor] = field(default_factory=dict)  # [B, F] about the window as a whole
    step: dict[str, Tensor] = field(default_factory=dict)  # [B, F, steps] about each step ahead

    def update(self, other: "Blocks") -> None:
        self.window |= other.window
        self.step |= other.step


@dataclass
class SeriesBlocks:
    window: dict[str, Tensor] = field(default_factory=dict)  # [B, U, F]
    step: dict[str, Tensor] = field(default_factory=dict)  # [B, U, F, steps]
    baselines: dict[str, Tensor] = field(default_factory=dict)  # [B, U, steps], or [B, U, 1] if the same for all

    def update(self, other: "SeriesBlocks") -> None:
        self.window |= other.window
        self.step |= other.step
        self.baselines |= other.baselines


class Input(nn.Module):
    """One kind of input. `forward` gives its blocks for some of the steps ahead, counted from 0."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        self.context = design.spec.context
        self.recent = slice(design.spec.context - design.lookback, design.spec.context)

    @staticmethod
    def applies(design: Design) -> bool:
        return True

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        raise NotImplementedError

    def regressors(self, windows: Windows[Tensor]) -> Tensor | None:
        """[B, F, T] columns that are known for every row. Their linear effect on the series is learned."""
        return None


def joined(blocks: Iterable[Tensor], axis: int) -> Tensor:
    return torch.cat(list(blocks), axis).clamp(-LIMIT, LIMIT)


def flattened(values: Tensor, first: int, last: int) -> Tensor:
    """As `flatten`, for axes after the batch's. That would export as five operators, which read the shape."""
    sizes = [int(size) for size in values.shape[1:]]
    return values.reshape(-1, *sizes[: first - 1], math.prod(sizes[first - 1 : last]), *sizes[last:])


def symlog(values: Tensor) -> Tensor:
    """Linear near 0, and logarithmic far from it on either side."""
    return values.sign() * values.abs().log1p()


def one_hot(codes: Tensor, count: int) -> Tensor:
    """[..., count]. A code that is out of range, or NaN, gives zeros."""
    return (codes[..., None].float() == torch.arange(count, device=codes.device).float()).float()


def constant(values: object, dtype: torch.dtype = torch.float32) -> Tensor:
    """Assigned to a module, it moves between devices with it."""
    # DistributedDataParallel cannot copy into the strides that NumPy gives a new axis.
    return nn.Buffer(
        torch.as_tensor(values, dtype=dtype).clone(memory_format=torch.contiguous_format), persistent=False
    )
