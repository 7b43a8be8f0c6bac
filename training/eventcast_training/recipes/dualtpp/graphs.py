"""The three graphs of a DualTPP bundle."""

from collections.abc import Iterable

import numpy as np
import torch

from eventcast.arrays import Array
from eventcast.forecasters.dualtpp.count_network import CountBatch, CountNetwork
from eventcast.forecasters.dualtpp.network import Encoder, EventNetwork, Rollout
from eventcast.forecasters.dualtpp.sequence import Proposal
from eventcast.forecasters.dualtpp.settings import COUNTS, ENCODER, ROLLOUT, Constants
from eventcast.forecasters.dualtpp.windows import CountInputs
from eventcast_training.export import export_graph

NUDGE = 1e-4


def export_graphs(
    counts: CountNetwork, events: EventNetwork, windows: CountBatch, constants: Constants
) -> dict[str, bytes]:
    rng = np.random.default_rng(0)
    types, features = events.embedding.num_embeddings, windows.ahead.shape[-1] - 1

    def uniform(*shape: int) -> Array:
        return rng.random(shape, np.float32)

    def history(size: int) -> dict[str, Array]:
        start = {"state": uniform(1, events.gru.hidden_size), "gaps": 2 * uniform(size)}
        return start | {"codes": rng.integers(types, size=size), "calendar": uniform(size, features)}

    def outset(cells: int) -> dict[str, Array]:
        start = {"state": uniform(1, events.gru.hidden_size), "debt": uniform(types), "time": -uniform(1)}
        start |= {"cell_rate": 1 + uniform(1), "calendar": uniform(cells, features)}
        return start | {"noise": uniform(constants.rollout_events, types)}

    def window(size: int) -> dict[str, Array]:
        return {name: array[:size] for name, array in windows._asdict().items() if name in CountInputs._fields}

    rollout = Rollout(events, constants.rollout_events)
    # A sharp model can be chaotic from some states, where rounding alone would fail the check of the export.
    steady = [_steadiest(rollout, (outset(cells) for _ in range(16))) for cells in (12, 5)]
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
            rollout,
            steady,
            [*Proposal._fields, "next_state", "next_time"],
            {"calendar": {0: "cells"}},
        ),
    }


def _steadiest(rollout: Rollout, outsets: Iterable[dict[str, Array]]) -> dict[str, Array]:
    """The first from which a nudge barely grows, or else the one from which it grows least."""
    tried = []
    for outset in outsets:
        if (moved := _sensitivity(rollout, outset)) < 5 * NUDGE:
            return outset
        tried.append((moved, outset))
    return min(tried, key=lambda pair: pair[0])[1]


@torch.no_grad()
def _sensitivity(rollout: Rollout, outset: dict[str, Array]) -> float:
    """How far a nudge to the start moves any output."""
    state, debt, time, *rest = map(torch.from_numpy, outset.values())
    plain, nudged = (rollout(state + nudge, debt, time + nudge, *rest) for nudge in (0, NUDGE))
    return max(float((one - other).abs().max()) for one, other in zip(plain, nudged, strict=True))
