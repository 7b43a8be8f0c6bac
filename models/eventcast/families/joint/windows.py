"""Windows cut from tracks: the plain arrays that the graphs take, with nothing learned or tuned in them."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints
from eventcast.history.spec import Spec
from eventcast.history.track import Track

A = TypeVar("A")  # NumPy arrays, or tensors inside a network

# More events than this, of one type in a quarter of a step, are held as one entry. Format 2 depends on both.
CROWD, CROWD_SPAN = 8, 0.25


class Windows(NamedTuple, Generic[A]):
    """All that is known at each origin. Row L - 1 is the last whole step, and T = L + H.

    Events are in order of time, then padded with at least one entry whose count is 0. An event belongs to the first
    row at or after it. That is row T for a planned one inside the last period, and below 0 for one that lasts into
    the window. An end that is not yet known is at row T + 1.
    """

    values: A  # [B, L, V] float64, NaN where missing
    past_covariates: A  # [B, L, P]
    covariates: A  # [B, T, K]
    static: A  # [B, static attributes]
    wall: A  # [B, T] int64
    offset: A  # [B] how far the origin is past the last whole step
    event_code: A  # [B, N] int64
    event_count: A  # [B, N] 1, but for padding and crowds
    event_value: A  # [B, N] float64, NaN where none was given
    event_row: A  # [B, N] int64
    event_lag: A  # [B, N] from the event to its row's time, in [0, 1)
    event_end_row: A
    event_end_lag: A
    event_gap: A  # [B, N] steps since the window's previous event of the type, or 0


class Events(NamedTuple):
    """Flat, in order of time. Positions are rows of the timeline."""

    position: Floats
    end: Floats
    code: Ints
    value: Floats
    number: Floats  # 1, but for a crowd


class Timeline:
    """Tracks laid end to end, with enough blank rows between them that no window touches two."""

    def __init__(self, tracks: Sequence[Track], spec: Spec) -> None:
        self.spec = spec
        before, after = spec.context, spec.horizon + 2
        lengths = np.array([before + len(track) + after for track in tracks])
        self.starts: Ints = np.cumsum(lengths) - lengths + before  # where each track's row 0 lies
        self.values = np.full((lengths.sum(), len(spec.variables)), np.nan)
        self._past_covariates = np.full((lengths.sum(), len(spec.past_covariates)), np.nan)
        self._covariates = np.full((lengths.sum(), len(spec.covariates)), np.nan)
        self._static = np.array([track.static for track in tracks]).reshape(len(tracks), len(spec.static))
        self._wall = np.empty(lengths.sum(), np.int64)
        logs = []
        for start, track in zip(self.starts.tolist(), tracks, strict=True):
            end = start + len(track)
            self.values[start:end] = track.values
            self._past_covariates[start:end] = track.past_covariates
            self._covariates[start:end] = track.covariates
            rows = np.arange(-before, len(track) + after)
            self._wall[start - before : end + after] = track.grid.clock.wall(track.grid.times(rows))
            logs.append(_events_of(track, start, spec))
        self.events = _merge_crowds(Events(*map(np.concatenate, zip(*logs, strict=True))))
        self._latest_end = np.maximum.accumulate(self.events.end)
        self._previous = _previous_of_type(self.events)

    def windows(self, origins: Ints, offsets: Floats) -> Windows[Array]:
        """`origins` are rows of the timeline: a track's start plus the row within it."""
        return self._cut(origins + 1 - self.spec.context, self.spec.context, self.spec.horizon, offsets)

    def stretch(self, first: int, length: int) -> Windows[Array]:
        """These rows as the past of one window, however many tracks they cross."""
        return self._cut(np.array([first]), length, 0, np.zeros(1))

    def events_within(self, after: Floats, until: Floats) -> tuple[Ints, Ints]:
        """Of the events that start or go on in each span: the span's index, and the event's."""
        first = np.searchsorted(self._latest_end, after, side="right")
        counts = np.maximum(np.searchsorted(self.events.position, until, side="right") - first, 0)
        span = np.repeat(np.arange(len(counts)), counts)
        index = first[span] + place_in_group(counts)
        inside = self.events.end[index] > after[span]
        return span[inside], index[inside]

    def _cut(self, firsts: Ints, context: int, horizon: int, offsets: Floats) -> Windows[Array]:
        length = context + horizon
        rows = firsts[:, None] + np.arange(length)
        window, index = self.events_within(firsts - 1.0, firsts + float(length))
        position = self.events.position[index] - firsts[window]
        end = self.events.end[index] - firsts[window]
        planned = self.events.code[index] >= len(self.spec.forecast_types)
        now = context - 1 + offsets[window]
        known: Bools = np.where(planned, position < length, position <= now)
        end = np.where(planned | (end <= now), np.minimum(end, length + 1), length + 1)
        previous = self._previous[index] - firsts[window]
        columns = {
            "event_code": self.events.code[index],
            "event_count": self.events.number[index].astype(np.float32),
            "event_value": self.events.value[index],
            "event_row": np.ceil(position).astype(np.int64),
            "event_lag": (np.ceil(position) - position).astype(np.float32),
            "event_end_row": np.ceil(end).astype(np.int64),
            "event_end_lag": (np.ceil(end) - end).astype(np.float32),
            "event_gap": np.where(previous > -1, position - previous, 0).astype(np.float32),
        }
        return Windows(
            values=self.values.take(rows[:, :context], axis=0),
            past_covariates=self._past_covariates.take(rows[:, :context], axis=0),
            covariates=self._covariates.take(rows, axis=0),
            static=self._static[np.searchsorted(self.starts, firsts + context - 1, side="right") - 1],
            wall=self._wall[rows],
            offset=offsets.astype(np.float32),
            **padded({name: column[known] for name, column in columns.items()}, window[known], len(firsts)),
        )


def some_windows(windows: Windows[Array], indices: list[int]) -> Windows[Array]:
    """With no more padding than they would have alone, so that the others cannot change a last digit."""
    if len(indices) == len(windows.wall) == 1:
        return windows
    entries = np.count_nonzero(windows.event_count[indices], axis=1).max() + 1
    fields = {name: array[indices] for name, array in windows._asdict().items()}
    return Windows(**{name: x[:, :entries] if name.startswith("event_") else x for name, x in fields.items()})


def place_in_group(sizes: Ints) -> Ints:
    """0, 1, 2... within each of consecutive groups of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def padded(columns: dict[str, Array], window: Ints, batch: int) -> dict[str, Array]:
    """Flat columns, in order of `window`, as [B, N] arrays that each end in at least one zero."""
    sizes = np.bincount(window, minlength=batch)
    shape, place = (batch, sizes.max() + 1), place_in_group(sizes)
    arrays = {}
    for name, column in columns.items():
        arrays[name] = np.zeros(shape, column.dtype)
        arrays[name][window, place] = column
    return arrays


def _events_of(track: Track, start: int, spec: Spec) -> Events:
    first, last = -spec.context, len(track) + spec.horizon
    position = track.event_positions
    end = position
    if any(kind.lasts for kind in spec.event_types):
        end = track.event_end_positions
    near = (end > first) & (position < last)
    return Events(
        np.maximum(position[near], first) + start,
        np.minimum(end[near], last + 1) + start,
        track.events.codes[near],
        track.events.values[near],
        np.ones(np.count_nonzero(near)),
    )


def _merge_crowds(events: Events) -> Events:
    """A crowd becomes its last event, with their number and mean value, so that a window's cost is bounded."""
    if not (events.position[CROWD:] - events.position[:-CROWD] < CROWD_SPAN).any():
        return events
    cells = np.ceil(events.position / CROWD_SPAN).astype(np.int64) * (events.code.max() + 1) + events.code
    _, group, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    last = np.zeros(len(sizes), np.int64)
    np.maximum.at(last, group, np.arange(len(group)))
    crowded = sizes[group] > CROWD
    given = ~np.isnan(events.value)
    with np.errstate(invalid="ignore"):
        values = np.bincount(group, np.where(given, events.value, 0)) / np.bincount(group, given)
    durations = np.bincount(group, events.end - events.position) / sizes
    merged = events._replace(
        end=np.where(crowded, events.position + durations[group], events.end),
        value=np.where(crowded, values[group], events.value),
        number=np.where(crowded, sizes[group], 1.0),
    )
    kept = ~crowded | (last[group] == np.arange(len(group)))
    return Events(*(column[kept] for column in merged))


def _previous_of_type(events: Events) -> Floats:
    order = np.argsort(events.code, kind="stable")
    follows = events.code[order[1:]] == events.code[order[:-1]]
    previous = np.full(len(order), -np.inf)
    previous[order[1:][follows]] = events.position[order[:-1][follows]]
    return previous
