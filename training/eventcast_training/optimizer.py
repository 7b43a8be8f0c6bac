"""PyTorch's AdamW step, without `torch.optim.Optimizer`, whose first use imports the compiler for two seconds."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw


class AdamW(nn.Module):
    """A module only so that its state is saved and loaded like a network's."""

    def __init__(self, weights: Iterable[nn.Parameter], weight_decay: float) -> None:
        super().__init__()
        self.weights = [weight for weight in weights if weight.requires_grad]
        self.weight_decay = weight_decay
        self.means = self._state("mean", [torch.zeros_like(weight) for weight in self.weights])
        self.squares = self._state("square", [torch.zeros_like(weight) for weight in self.weights])
        self.steps = self._state("steps", [weight.new_zeros(()) for weight in self.weights])

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        rows = zip(self.weights, self.means, self.squares, self.steps, strict=True)
        used = [(weight, weight.grad, *state) for weight, *state in rows if weight.grad is not None]
        weights, gradients, means, squares, steps = map(list, zip(*used, strict=True))
        adamw(
            *(weights, gradients, means, squares, [], steps),
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=learning_rate,
            weight_decay=self.weight_decay,
            eps=1e-8,
            maximize=False,
        )

    def _state(self, name: str, tensors: list[Tensor]) -> list[Tensor]:
        for index, tensor in enumerate(tensors):
            self.register_buffer(f"{name}{index}", tensor)
        return tensors
