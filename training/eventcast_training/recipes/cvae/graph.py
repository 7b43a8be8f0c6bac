"""The whole roll-out as one ONNX graph."""

import torch

from eventcast.families.cvae.inputs import graph_feed, noise_for
from eventcast.families.cvae.network import FlatRollOut, Network
from eventcast_training.export import export_graph
from eventcast_training.recipes.cvae.batches import Batches
from eventcast_training.recipes.cvae.origins import Origins


def exported(network: Network, batches: Batches, origins: Origins) -> bytes:
    examples = []
    for count, samples in ((2, 8), (3, 21), (1, 1)):
        inputs = batches.for_elbo(origins.spread(count)).inputs
        examples.append(graph_feed(inputs, noise_for(network.design, samples, range(len(inputs.events.closing)))))
    flat = FlatRollOut(network).eval()
    with torch.no_grad():
        outputs = list(flat.named(*map(torch.from_numpy, examples[0].values())))
    axes = {name: {0: "batch"} for name in (*examples[0], *outputs) if name != "steps"}
    axes |= {name: {0: "batch", 1: "events"} for name in ("marks", "mark_clock")}
    axes |= {name: {0: "batch", 1: "draws"} for name in ("series_latent", "series_noise")}
    axes |= {"event_latent": {0: "batch", 1: "event_draws"}}
    return export_graph(flat, examples, outputs, axes)
