"""The time that each id of a log alone was watched. It shares the log's start and end, since quiet is evidence too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.dataset import History
from eventcast.data.silences import is_by_chance
from eventcast.data.spec import Spec

MOST_STEPS = 50_000_000  # of all the ids together. Beyond that, each is watched only from its first event to its last


class Extent(NamedTuple):
    start: int
    end: int


def whole_extent(histories: Sequence[History], planned: Sequence[str]) -> Extent | None:
    """From the log's first event to its last. Plans may lie in the future, and do not count."""
    logs = [times for history in histories if len(times := _unplanned(history, planned))]
    return Extent(min(times.item(0) for times in logs), max(times.item(-1) for times in logs)) if logs else None


def extent_within(whole: Extent | None, history: History, planned: Sequence[str]) -> Extent | None:
    """An id that was silent for longer than its own rate explains came later, or has left."""
    if whole is None or history.fault:
        return None
    if not len(times := _unplanned(history, planned)):
        return whole
    first, last = times.item(0), times.item(-1)
    return Extent(
        whole.start if is_by_chance(len(times), last - first, first - whole.start) else first,
        whole.end if is_by_chance(len(times), last - first, whole.end - last) else last,
    )


def shared_extent(histories: Sequence[History], spec: Spec) -> Extent | None:
    """None for a model of a series, whose rows tell when an id was watched."""
    if spec.variables or (whole := whole_extent(histories, spec.planned_types)) is None:
        return None
    return whole if len(histories) * (whole.end - whole.start) <= MOST_STEPS * spec.spacing.length else None


def extents_of(histories: Sequence[History], spec: Spec) -> list[Extent | None]:
    whole = shared_extent(histories, spec)
    return [extent_within(whole, history, spec.planned_types) for history in histories]


def _unplanned(history: History, planned: Sequence[str]) -> Ints:
    log = history.events
    if not planned:
        return log.times
    times: Ints = log.times[~np.array([name in planned for name in log.names], bool)[log.codes]]
    return times
