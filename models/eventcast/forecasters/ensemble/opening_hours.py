"""Hours of the week in which a type has never come. A network only comes near zero there."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.clock import HOUR
from eventcast.data.spec import Spec
from eventcast.data.track import Track

WEEK_HOURS = 7 * 24
LEFT = 0.01  # of the rate in such an hour


def hours_of(wall: Ints) -> Ints:
    """Since 1970, and so in weeks that start on a Thursday. Like a step, an hour includes its end."""
    return (wall - 1) // HOUR


def within_opening_hours(cells: Floats, spec: Spec, tracks: Sequence[Track]) -> Floats:
    """Of the windows' [B, draws, C, H * cells] expected events. A step that is partly open keeps its total."""
    if not any(kind.shut for kind in spec.event_types):
        return cells
    is_open = np.array([_open_cells(spec, track, cells.shape[3] // spec.horizon) for track in tracks])[:, None]
    by_step = cells.reshape(*cells.shape[:3], spec.horizon, -1)
    kept = by_step * np.where(is_open, 1, LEFT)
    restored = by_step.sum(4, keepdims=True) / np.maximum(kept.sum(4, keepdims=True), 1e-300)
    return np.asarray(kept * np.where(is_open.any(4, keepdims=True), restored, 1)).reshape(cells.shape)


def _open_cells(spec: Spec, track: Track, cells: int) -> Bools:
    """[C, H, cells]. A type that the window's own history has in its shut hours has other hours now."""
    types, clock = len(spec.forecast_types), track.grid.clock
    is_open = np.ones((types, WEEK_HOURS), bool)
    for code, kind in enumerate(spec.event_types[:types]):
        is_open[code, list(kind.shut)] = False
    past = track.events[track.events.codes < types]
    is_open[past.codes[~is_open[past.codes, hours_of(clock.wall(past.times)) % WEEK_HOURS]]] = True

    edges = track.grid.instants(spec.context - 1 + np.arange(spec.horizon * cells + 1) / cells)
    starts = clock.wall(edges[:-1])
    first, last = hours_of(starts + 1), hours_of(starts + np.diff(edges))
    before = np.pad(np.tile(is_open, 2).cumsum(1), ((0, 0), (1, 0)))
    start = first % WEEK_HOURS
    hours = before[:, start + np.clip(last - first + 1, 1, WEEK_HOURS)] - before[:, start]
    return np.asarray(hours > 0).reshape(types, spec.horizon, cells)
