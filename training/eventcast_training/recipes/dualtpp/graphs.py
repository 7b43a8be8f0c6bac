"""The three graphs of a DualTPP bundle."""

import numpy as np

from eventcast.arrays import Array
from eventcast.families.dualtpp.network import CountBatch, CountNetwork, Encoder, EventNetwork, Rollout
from eventcast.families.dualtpp.sequence import Proposal
from eventcast.families.dualtpp.settings import COUNTS, ENCODER, ROLLOUT
from eventcast.families.dualtpp.windows import CountInputs
from eventcast_training.export import export_graph


def export_graphs(counts: CountNetwork, events: EventNetwork, windows: CountBatch) -> dict[str, bytes]:
    rng = np.random.default_rng(0)
    types, features = events.embedding.num_embeddings, windows.ahead.shape[-1] - 1

    def uniform(*shape: int) -> Array:
        return rng.random(shape, np.float32)

    def history(size: int) -> dict[str, Array]:
        start = {"state": uniform(1, events.gru.hidden_size), "gaps": 2 * uniform(size)}
        return start | {"codes": rng.integers(types, size=size), "calendar": uniform(size, features)}

    def outset(cells: int) -> dict[str, Array]:
        start = {"state": uniform(1, events.gru.hidden_size), "debt": uniform(types), "time": -uniform(1)}
        return start | {"cell_rate": 1 + uniform(1), "calendar": uniform(cells, features)}

    def window(size: int) -> dict[str, Array]:
        return {name: getattr(windows, name)[:size] for name in CountInputs._fields}

    return {
        COUNTS: export_graph(
            counts, [window(2), window(1)], ["means", "variances"], {name: {0: "B"} for name in CountInputs._fields}
        ),
        ENCODER: export_graph(
            Encoder(events),
            [history(5), history(1)],
            ["next_state"],
            {name: {0: "N"} for name in ("gaps", "codes", "calendar")},
        ),
        ROLLOUT: export_graph(
            Rollout(events),
            [outset(12), outset(5)],
            [*Proposal._fields, "next_state", "next_time"],
            {"calendar": {0: "cells"}},
        ),
    }
