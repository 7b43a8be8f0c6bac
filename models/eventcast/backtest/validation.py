"""The summary that training ends with, and that a bundle keeps."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Ints, Json
from eventcast.backtest.plan import NothingToScoreError, Plan
from eventcast.backtest.run import carry_out
from eventcast.engine import Engine
from eventcast.history.dataset import Dataset, History

EFFORT = 0.25
MOST_IDS = 500


def validation_summary(engine: Engine, dataset: Dataset, cuts: Ints) -> Json:
    """Scores what happens in each history after its cut. Too little data gives no scores, and a warning."""
    held_out = np.array([_end(history) for history in dataset.histories]) > cuts
    # Histories with nothing held out are there for the baselines to learn from.
    shuffled = np.random.default_rng(0).permutation(len(cuts))
    chosen = np.sort(np.concatenate([shuffled[held_out[shuffled] == side][:MOST_IDS] for side in (True, False)]))
    sample = replace(dataset, histories=[dataset.histories[index] for index in chosen])
    try:
        return carry_out(engine, sample, Plan(cuts[chosen].tolist(), effort=EFFORT)).summary
    except NothingToScoreError as error:
        nothing = dict.fromkeys(("from", "until", "horizon", "stride"))
        warning = {"code": "not_validated", "message": f"the model could not be validated: {error}"}
        return {"windows": 0, "ids": 0, **nothing, "scores": {}, "warnings": [warning]}


def _end(history: History) -> int:
    if history.series is not None:
        return history.series.grid.time(len(history.series.values) - 1)
    return int(history.events.times.max(initial=np.iinfo(np.int64).min))
