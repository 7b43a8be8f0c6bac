"""`eventcast` with a record of each gradient step: python witness.py FOLDER ARGUMENTS..."""

import atexit
import hashlib
import json
import os
import sys
from pathlib import Path

import torch

from eventcast_cli.main import main
from eventcast_training.optimizer import AdamW

losses, weights = [], []
plain_backward, plain_step = torch.Tensor.backward, AdamW.step


def backward(loss, *arguments, **options):
    losses.append(loss.item())
    plain_backward(loss, *arguments, **options)


def step(optimizer, learning_rate):
    plain_step(optimizer, learning_rate)
    values = (weight.detach().numpy().tobytes() for weight in optimizer.weights)
    weights.append(hashlib.sha256(b"".join(values)).hexdigest())


if __name__ == "__main__":
    record = Path(sys.argv.pop(1), f"rank-{os.environ['RANK']}.json")
    atexit.register(lambda: record.write_text(json.dumps({"losses": losses, "weights": weights})))
    torch.Tensor.backward = backward
    AdamW.step = step
    main()
