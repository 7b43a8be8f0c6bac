"""Starting a stage from a stored model's weights, with a small part of the budget that it first had."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from eventcast.arrays import Bools, Ints
from eventcast_training.devices import on_device
from eventcast_training.stage import Stage

Weights = Mapping[str, Tensor]

# Shares of the epochs that were best in the full training: for stored weights, and for a network that begins again.
WARM_EPOCHS, COLD_EPOCHS = 0.2, 0.4
USUAL_EPOCHS = 0.12  # of the most that a schedule allows, for a bundle that did not store its best
# Of the learning rate. Updates follow each other, and at the full rate each would shake what the others settled.
WARM_RATE = 0.3
TRIAL_BATCHES = 4
NEW_SHARE, MOST_REPEATS = 0.25, 8


def stored_weights(content: bytes, prefix: str = "") -> Weights:
    """Those of one part of a bundle's network, by their names within it."""
    weights = safetensors.torch.load(content)
    return {name.removeprefix(prefix): tensor for name, tensor in weights.items() if name.startswith(prefix)}


def warm_start(stage: Stage, weights: Weights, best_epoch: int | None) -> Stage:
    """A short stage that stops by itself, with `weights` put into its network.

    They are not where new event types changed its shape, or where they do worse than the network as it stands.
    """
    shapes = [{name: x.shape for name, x in state.items()} for state in (weights, stage.network.state_dict())]
    is_warm = False
    if shapes[0] == shapes[1]:
        stored = copy.deepcopy(stage.network)
        stored.load_state_dict(weights)
        is_warm = _trial(stage, stored) <= _trial(stage, stage.network)
    if is_warm:
        stage.network.load_state_dict(weights)
    schedule = stage.schedule
    epochs = (best_epoch or USUAL_EPOCHS * schedule.epochs) * (WARM_EPOCHS if is_warm else COLD_EPOCHS)
    whole = math.ceil(epochs)
    schedule = schedule.changed(
        epochs=whole,
        batches=math.ceil(schedule.batches * max(epochs / whole, 0.5)),
        learning_rate=schedule.learning_rate * (WARM_RATE if is_warm else 1),
    )
    return replace(stage, schedule=schedule, validation=(), anneals=True)


def emphasising(is_new: Bools) -> Ints:
    """The places of all examples, with the new ones repeated. One day among years would otherwise teach nothing."""
    new = np.flatnonzero(is_new)
    wanted = NEW_SHARE / (1 - NEW_SHARE) * (len(is_new) - len(new))
    repeats = int(np.clip(wanted // max(len(new), 1), 1, MOST_REPEATS))
    return np.repeat(np.arange(len(is_new)), np.where(is_new, repeats, 1))


@torch.no_grad()
def _trial(stage: Stage, network: nn.Module) -> float:
    """The score on a few training batches, which are the same for any network."""
    rng, score = np.random.default_rng(0), stage.score or stage.loss
    torch.manual_seed(0)
    batches = (on_device(stage.draw(rng), torch.device("cpu")) for _ in range(TRIAL_BATCHES))
    return sum(float(score(network.eval(), batch)) for batch in batches)
