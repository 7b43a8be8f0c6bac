"""Two processes train, and the second gets SIGTERM: python eviction.py FOLDER PORT. Prints how each ended."""

import multiprocessing
import os
import signal
import sys
from pathlib import Path

import numpy as np
import torch

from eventcast_training.checkpoints import Checkpoints
from eventcast_training.fitting import Fitter
from eventcast_training.stage import Schedule, Stage

PATIENCE = 60


def node(rank, folder, port):
    os.environ.update(RANK=str(rank), GROUP_RANK=str(rank), WORLD_SIZE="2", LOCAL_RANK="0", LOCAL_WORLD_SIZE="1")
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=port, TORCHELASTIC_RUN_ID="eviction")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as `eventcast train` does

    epochs = []

    def loss(network, batch):
        if rank and epochs:
            signal.raise_signal(signal.SIGTERM)
        return network(batch).square().mean()

    stage = Stage("line", torch.nn.Linear(1, 1), lambda rng: rng.random((4, 1), np.float32), loss, Schedule(batches=2))
    try:
        Fitter(Checkpoints(folder, writes=not rank), report=lambda *progress: epochs.append(progress)).fit(stage)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    fork = multiprocessing.get_context("fork")  # so that PyTorch is imported once
    nodes = [fork.Process(target=node, args=(rank, Path(sys.argv[1]), sys.argv[2])) for rank in range(2)]
    for process in nodes:
        process.start()
    for process in nodes:
        process.join(PATIENCE)
    print(*(process.exitcode for process in nodes))
    for process in nodes:
        process.kill()
