"""The summary that training ends with, and that a bundle keeps."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Ints, Json
from eventcast.data.dataset import Dataset, History
from eventcast.data.extents import extents_of
from eventcast.engine.engine import Engine
from eventcast.evaluation.plan import NothingToScoreError, Plan
from eventcast.evaluation.rivals import OtherModel
from eventcast.evaluation.run import Backtest, carry_out

# Shares of a backtest's effort. A forecast costs several times as much as a next event, and scores many values.
FORECAST_EFFORT = 0.08
NEXT_EVENT_EFFORT = 0.25
MOST_IDS = 200


def validation_summary(engine: Engine, dataset: Dataset, cuts: Ints, deadline: float | None = None) -> Json:
    """Scores what happens in each history after its cut. Too little data gives no scores, and a warning.

    `deadline` is by `time.monotonic`. If it comes first, a random sample of the windows is scored: at least two.
    """
    sample, plan = _sampled(engine, dataset, cuts)
    try:
        return carry_out(engine, sample, replace(plan, deadline=deadline)).summary
    except NothingToScoreError as error:
        nothing = dict.fromkeys(("from", "until", "horizon", "stride"))
        warning = {"code": "not_validated", "message": f"the model could not be validated: {error}"}
        return {"windows": 0, "ids": 0, **nothing, "scores": {}, "warnings": [warning]}


def against_present(engine: Engine, present: Engine, dataset: Dataset, cuts: Ints) -> Backtest:
    """An update and the model that it may replace, on the same windows after the cuts."""
    sample, plan = _sampled(engine, dataset, cuts)
    return carry_out(engine, sample, replace(plan, brief=True), OtherModel(present, sample, "the present model"))


def _sampled(engine: Engine, dataset: Dataset, cuts: Ints) -> tuple[Dataset, Plan]:
    ends = list(map(_end, dataset.histories))
    if "/forecast" in engine.routes:
        extents = extents_of(dataset.histories, engine.spec)
        ends = [end if extent is None else extent.end for end, extent in zip(ends, extents, strict=True)]
    held_out = np.array(ends) > cuts
    shuffled = np.random.default_rng(0).permutation(len(cuts))
    scored = shuffled[held_out[shuffled]][:MOST_IDS]
    for_baselines = shuffled[~held_out[shuffled]][:MOST_IDS]
    chosen = np.union1d(scored, for_baselines)
    sample = replace(dataset, histories=[dataset.histories[index] for index in chosen])
    effort = FORECAST_EFFORT if "/forecast" in engine.routes else NEXT_EVENT_EFFORT
    return sample, Plan(cuts[chosen].tolist(), effort=effort)


def _end(history: History) -> int:
    if history.series is not None:
        return history.series.grid.time(len(history.series.values) - 1)
    return int(history.events.times.max(initial=np.iinfo(np.int64).min))
