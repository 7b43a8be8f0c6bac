"""One network to be trained, with its data and its schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import AliasChoices, Field
from torch import Tensor, nn

from eventcast.data.spec import Record


class Schedule(Record):
    epochs: int = Field(
        40, ge=1, validation_alias=AliasChoices("epochs", "rounds"), description="The most; validation follows each."
    )
    batches: int = Field(50, ge=1, description="Batches an epoch.")
    patience: int = Field(5, ge=1, description="Epochs without a better validation score before stopping.")
    learning_rate: float = Field(2e-3, gt=0)
    weight_decay: float = Field(0.01, ge=0)
    averaging: float = Field(0.99, ge=0, lt=1, description="Decay of the moving average of the weights; 0 for none.")


@dataclass(frozen=True)
class Stage:
    """Batches are named tuples of arrays or tensors; `loss` and `score` get them as tensors on the network's device.

    With no validation batches, every epoch runs and the last weights are kept.
    """

    name: str
    network: nn.Module
    draw: Callable[[np.random.Generator], Any]
    loss: Callable[[Any, Any], Tensor]  # of (network, batch)
    schedule: Schedule
    validation: Sequence[Any] = ()
    score: Callable[[Any, Any], Tensor] | None = None  # lower is better; by default the loss
    after_step: Callable[[Any, float], None] | None = None  # of (network, learning rate)
    anneals: bool = False  # whether the learning rate falls to zero by the last epoch
    tolerance: float = 0.0  # a validation score better by less than this share does not renew the patience


@dataclass(frozen=True)
class Outcome:
    best_epoch: int  # counted from 1
    score: float | None
    ran_out_of_time: bool = False
