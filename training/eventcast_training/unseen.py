"""The rows that a model has not seen: an update learns from the earlier ones, and is judged on the latest."""

from dataclasses import dataclass, replace

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.dataset import Dataset, History
from eventcast.data.extents import extent_within, shared_extent
from eventcast.data.track import Track, recorded_track
from eventcast.engine.bodies import last_known
from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast.evaluation.run import training_ends
from eventcast.evaluation.wording import counted

FEWEST_TEST_STEPS = 4  # or a horizon, if that is less
FEWEST_TEST_EVENTS = 20  # for the families that forecast one event at a time
NEVER = np.iinfo(np.int64).min // 2  # the end of training, for a new id


class NotUpdatedError(Exception):
    """The present model stays. The message says why."""


@dataclass(frozen=True)
class Unseen:
    """Of history i, the model has seen up to `seen[i]`, an update learns up to `cuts[i]`, and `ends[i]` is the last."""

    dataset: Dataset
    tracks: list[Track]  # as recorded
    seen: Ints
    cuts: Ints
    ends: Ints
    test_steps: int

    def to_learn(self) -> tuple[Dataset, Ints]:
        """The data up to the cuts, and `seen` for its histories."""
        histories = [_until(*pair) for pair in zip(self.dataset.histories, self.cuts.tolist(), strict=True)]
        kept = [index for index, history in enumerate(histories) if _has_rows(history)]
        return replace(self.dataset, histories=[histories[index] for index in kept], notices=[]), self.seen[kept]


def unseen_by(engine: Engine, dataset: Dataset) -> Unseen:
    spec, card = engine.spec, engine.card
    if spec.variables and not dataset.columns:
        raise InputError("this model was trained on a series; give --series")
    histories, tracks, seen, ends = [], [], [], []
    whole = shared_extent(dataset.histories, spec) if "/forecast" in engine.routes else None
    for history, end in zip(dataset.histories, training_ends(engine, dataset), strict=True):
        extent = extent_within(whole, history, spec.planned_types)
        try:
            ends.append(last_known(card, history) if extent is None else extent.end)
        except InputError:  # this id has no values, or no events
            continue
        histories.append(history)
        tracks.append(recorded_track(history, spec, extent))
        seen.append(NEVER if end is None else end)
    _check_history(engine, tracks, seen)

    # In rows of each track.
    last = np.array([track.grid.position(end) for track, end in zip(tracks, ends, strict=True)])
    first = np.array([-1 if end == NEVER else t.grid.position(end) for t, end in zip(tracks, seen, strict=True)])
    is_new_id, has_news = np.array(seen) == NEVER, np.array(ends) > seen
    if not has_news.any():
        raise NotUpdatedError("The data has no rows that the model has not learned from.")
    deciding = has_news & ~is_new_id if (has_news & ~is_new_id).any() else has_news
    steps, fewest = int(np.median((last - first)[deciding]) + 1e-6), min(FEWEST_TEST_STEPS, spec.horizon)
    if steps <= fewest:
        raise NotUpdatedError(
            f"The data has {counted(steps, 'new step')}, and an update needs {fewest + 1}: "
            f"one to learn from, and {fewest} to compare the models on."
        )
    test_steps = max(fewest, min(steps // 2, max(spec.horizon, steps // 4)))
    rows = np.floor(last + 1e-6) - np.where(is_new_id, np.minimum(test_steps, np.ceil(last / 2)), test_steps)
    cuts = np.array([track.grid.time(int(row)) for track, row in zip(tracks, rows, strict=True)])
    cuts = np.minimum(np.maximum(cuts, seen), ends)
    if "/forecast" not in engine.routes:
        cuts = _with_enough_events(histories, np.array(seen), cuts)
    return Unseen(replace(dataset, histories=histories), tracks, np.array(seen), cuts, np.array(ends), test_steps)


def _check_history(engine: Engine, tracks: list[Track], seen: list[int]) -> None:
    """An update also goes over the old rows. Without them it would forget what is rare, and no test might show it."""
    spec, training = engine.spec, engine.manifest.training
    steps = sum(map(len, tracks))
    old_steps = sum(len(t) if end == NEVER else t.grid.position(end) + 1 for t, end in zip(tracks, seen, strict=True))
    needed = (training.steps if training else spec.usual_history or 0) // 2
    advice = "give the history as well as the new rows"
    if not tracks or (spec.variables and min(steps, old_steps) < needed):
        found = int(max(min(steps, old_steps), 0))
        raise InputError(
            f"an update needs at least {needed:,} of the steps that the model has learned from, and the data has "
            f"{found:,}; {advice}"
        )
    events, needed = sum(len(track.events) for track in tracks), sum(kind.count for kind in spec.event_types) // 4
    if events < needed:
        raise InputError(
            f"an update needs at least {needed:,} events of the model's types, a quarter of what it was trained on, "
            f"and the data has {events:,}; {advice}, with --events"
        )


def _with_enough_events(histories: list[History], seen: Ints, cuts: Ints) -> Ints:
    def after(instants: Ints) -> Ints:
        return np.concatenate([h.events.times[h.events.times > at] for h, at in zip(histories, instants, strict=True)])

    if len(after(cuts)) >= FEWEST_TEST_EVENTS:
        return cuts
    new = np.sort(after(seen))
    if len(new) <= FEWEST_TEST_EVENTS:
        raise NotUpdatedError(
            f"The data has {counted(len(new), 'new event')}, and an update needs {FEWEST_TEST_EVENTS + 1}: "
            f"one to learn from, and {FEWEST_TEST_EVENTS} to compare the models on."
        )
    earlier: Ints = np.maximum(np.minimum(cuts, new[-FEWEST_TEST_EVENTS] - 1), seen)
    return earlier


def _until(history: History, cut: int) -> History:
    events, series = history.events[history.events.times <= cut], history.series
    if series is not None:
        series = replace(series, values=series.values[series.times <= cut], last_sentinel=None)
    return replace(history, series=series, events=events)


def _has_rows(history: History) -> bool:
    return bool(len(history.events) if history.series is None else np.isfinite(history.series.values).any())
