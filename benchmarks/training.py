"""Windows trained on a second, by each part of the default model and by the papers' model. One thread.

usage: python benchmarks/training.py SERIES EVENTS
Each is a plain PyTorch loop that makes a batch, takes its loss's gradient and steps the optimiser.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch
from torch.utils.data import default_convert

sys.path.insert(0, str(Path(__file__).parents[1]))
from eventcast_training.stage import Stage
from tests.support.worlds import recipe_for

SECONDS = 5


def measured(stage: Stage, size: int) -> dict[str, float]:
    rng, optimiser = np.random.default_rng(0), torch.optim.AdamW(stage.network.train().parameters(), fused=True)
    began, making, windows = time.perf_counter(), 0.0, 0
    while (now := time.perf_counter()) < began + SECONDS:
        batch = stage.draw(rng)
        making += time.perf_counter() - now
        optimiser.zero_grad()
        stage.loss(stage.network, default_convert(batch)).backward()
        optimiser.step()
        windows += size
    return {
        "windows_a_second": round(windows / (now - began)),
        "share_making_batches": round(making / (now - began), 2),
    }


if __name__ == "__main__":
    torch.set_num_threads(1)
    files = [Path(name) for name in sys.argv[1:3]]
    ours, papers = recipe_for(*files, {}), recipe_for(*files, {"preset": "paper"})
    size, figures, guides = ours.settings.batch_size, {}, []
    for guide in (ours.series, ours.events):
        stage = ours.guide_stage(guide, guide.flavours[0], ours.training, 1)
        figures[f"{guide.name} guide"] = measured(stage, guide.batch_factor * size)
        guides.append(stage.network)
    ours.network.series_guide, ours.network.event_guide = guides
    figures |= {"vae": measured(ours.vae_stage(), size // 2), "papers": measured(papers.vae_stage(), size)}
    for name, entry in figures.items():
        ratio = entry["windows_a_second"] / figures["papers"]["windows_a_second"]
        print(json.dumps({"stage": name, **entry, "over_papers": round(ratio, 1)}))
