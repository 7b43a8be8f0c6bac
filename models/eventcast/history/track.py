"""A history in a model's own terms. Training and serving both hand tracks to a family."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats
from eventcast.history.dataset import EventLog, History
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec


@dataclass(frozen=True)
class Track:
    """Columns are in the spec's order and event codes index its types. With no series, V and K are 0."""

    id: str | None
    grid: Grid
    values: Floats  # [T, V]
    covariates: Floats  # [T, K]
    events: EventLog
    past_covariates: Floats = field(default_factory=lambda: np.empty((0, 0)))  # [T, P]
    static: Floats = field(default_factory=lambda: np.empty(0))  # [S]

    def __post_init__(self) -> None:
        if not self.past_covariates.shape[1]:
            object.__setattr__(self, "past_covariates", np.empty((len(self.values), 0)))

    @cached_property
    def event_positions(self) -> Floats:
        return self.grid.positions(self.events.times)

    @cached_property
    def event_end_positions(self) -> Floats:
        return self.grid.positions(self.events.ends)

    def __len__(self) -> int:
        return len(self.values)


def track_of(history: History, spec: Spec) -> Track:
    """A whole history. Events of unknown types are left out."""
    events = coded(history.events, spec)
    if history.series is None:
        grid, rows = _grid_over(events, spec)
        return Track(history.id, grid, np.empty((rows, 0)), np.empty((rows, 0)), events)
    series = history.series
    values, covariates = series.columns(spec.variable_names), series.columns(spec.covariate_names)
    return Track(history.id, series.grid, values, covariates, with_jumps(events, series.grid, values, spec))


def coded(events: EventLog, spec: Spec) -> EventLog:
    codes = np.array([spec.type_codes.get(name, -1) for name in events.names], np.int64)[events.codes]
    known = codes >= 0
    return EventLog.sorted(events.times[known], codes[known], events.values[known], spec.type_names, events.ends[known])


def with_jumps(events: EventLog, grid: Grid, values: Floats, spec: Spec) -> EventLog:
    """Add the events that the jump rules derive. A jump that is already in the log is not counted twice."""
    if not spec.jumps:
        return events
    times, codes = [events.times], [events.codes]
    for jump in spec.jumps:
        change = np.diff(values[:, spec.variable_names.index(jump.variable)])
        for name, happened in ((jump.up, change > jump.threshold), (jump.down, change < -jump.threshold)):
            code = spec.type_codes[name]
            times.append(np.setdiff1d(grid.times(np.flatnonzero(happened) + 1), events.times[events.codes == code]))
            codes.append(np.full(len(times[-1]), code))
    all_times = np.concatenate(times)
    padded = np.concatenate([events.values, np.full(len(all_times) - len(events), np.nan)])
    ends = np.concatenate([events.ends, *times[1:]])
    return EventLog.sorted(all_times, np.concatenate(codes), padded, events.names, ends)


def _grid_over(events: EventLog, spec: Spec) -> tuple[Grid, int]:
    """A grid on round local times, from before the first event to the last whole step before the last."""
    grid = Grid.round(spec.clock, spec.spacing)
    if not len(events):
        return grid, 0
    first, last = grid.positions(events.times[[0, -1]])
    start = int(np.ceil(first)) - 1
    return grid.moved(start), int(np.floor(last)) - start + 1
