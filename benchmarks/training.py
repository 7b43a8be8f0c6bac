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
from eventcast_training.recipes.cvae.parts import vae_part
from tests.support.worlds import recipe_for

SECONDS = 5


def measured(recipe, part) -> dict[str, float]:
    rng, optimiser = np.random.default_rng(0), torch.optim.AdamW(part.network.train().parameters(), fused=True)
    began, making, windows = time.perf_counter(), 0.0, 0
    while (now := time.perf_counter()) < began + SECONDS:
        batch = part.batch(recipe.training[rng.integers(len(recipe.training), size=part.batch_size)], rng)
        making += time.perf_counter() - now
        optimiser.zero_grad()
        part.loss(part.network, default_convert(batch)).backward()
        optimiser.step()
        windows += part.batch_size
    return {
        "windows_a_second": round(windows / (now - began)),
        "share_making_batches": round(making / (now - began), 2),
    }


if __name__ == "__main__":
    torch.set_num_threads(1)
    files = [Path(name) for name in sys.argv[1:3]]
    ours, papers = recipe_for(*files, {}), recipe_for(*files, {"preset": "paper"})
    figures = {part.name: measured(ours, part) for part in (*ours.guides, vae_part(ours.network, ours.batches))}
    together = 1 / sum(1 / entry["windows_a_second"] for entry in figures.values())
    figures["papers"] = measured(papers, vae_part(papers.network, papers.batches))
    ratio = together / figures["papers"]["windows_a_second"]
    print(json.dumps(figures | {"through_all_parts": round(together), "over_papers": round(ratio, 1)}, indent=1))
