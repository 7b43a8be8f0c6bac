"""`eventcast` with a record of each gradient step: python witness.py FOLDER ARGUMENTS..."""

import atexit
import hashlib
import json
import os
import sys
from pathlib import Path

import torch
from torch.optim.optimizer import register_optimizer_step_post_hook

from eventcast_cli.main import main

losses, weights = [], []
plain_backward = torch.Tensor.backward


def backward(loss, *arguments, **options):
    losses.append(loss.item())
    plain_backward(loss, *arguments, **options)


def stepped(optimizer, *_):
    values = (weight.detach().numpy().tobytes() for group in optimizer.param_groups for weight in group["params"])
    weights.append(hashlib.sha256(b"".join(values)).hexdigest())


if __name__ == "__main__":
    record = Path(sys.argv.pop(1), f"rank-{os.environ['RANK']}.json")
    atexit.register(lambda: record.write_text(json.dumps({"losses": losses, "weights": weights})))
    torch.Tensor.backward = backward
    register_optimizer_step_post_hook(stepped)
    main()
