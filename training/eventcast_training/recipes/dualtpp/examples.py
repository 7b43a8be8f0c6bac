"""What the two networks are trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.spec import Spec
from eventcast.forecasters.dualtpp import gaps
from eventcast.forecasters.dualtpp.count_network import CountBatch
from eventcast.forecasters.dualtpp.network import EventBatch
from eventcast.forecasters.dualtpp.profile import Profile
from eventcast.forecasters.dualtpp.settings import Constants, Layout
from eventcast.forecasters.dualtpp.windows import CountWindows, counts_between
from eventcast_training.recipes.dualtpp.spans import Span

MOST_WINDOWS = 8000
SHORTENED = 0.1  # the share of training windows that lose the start of their context, as a request may
PREDICTED_EVENTS = 40  # in a sequence, after those that are only read


@dataclass(frozen=True)
class CountExamples:
    spans: list[Span]  # [B]
    windows: CountWindows
    counts: Ints  # [B, H]
    targets: Bools  # [B, H] the steps that end within the span

    @classmethod
    def drawn(
        cls,
        spans: list[Span],
        spec: Spec,
        profile: Profile,
        constants: Constants,
        rng: np.random.Generator,
        shorten: bool,
    ) -> "CountExamples":
        """CountWindows at random origins, half of them off the grid. Some span must be longer than a step."""
        room = np.array([max(span.steps - 1, 0) for span in spans])
        wanted = min(MOST_WINDOWS, 8 * room.sum() + 8, 200_000 // spec.horizon, 2_000_000 // spec.context)
        owners, edges, counts = [], [], []
        for span, space, number in zip(spans, room, rng.multinomial(int(wanted), room / room.sum()), strict=True):
            if number:
                origins = span.positions[0] + space * rng.random(number)
                origins = np.where(
                    (rng.random(number) < 0.5) & (origins // 1 >= span.positions[0]), origins // 1, origins
                )
                edges.append(span.track.grid.instants(origins[:, None] + np.arange(-spec.context, spec.horizon + 1)))
                counts.append(counts_between(span.track.events.times, edges[-1]))
                owners += [span] * number
        all_edges, (past, future) = np.concatenate(edges), np.hsplit(np.concatenate(counts), [spec.context])
        if shorten:
            lost = rng.integers(spec.context, size=len(past)) * (rng.random(len(past)) < SHORTENED)
            past = past * (np.arange(spec.context) >= lost[:, None])
        targets = all_edges[:, spec.context + 1 :] <= np.array([span.end for span in owners])[:, None]
        return cls(owners, CountWindows.of(past, all_edges, profile, spec.clock, constants), future, targets)

    def batch(self, spec: Spec, layout: Layout) -> Any:
        arrays: Any = (*self.windows.inputs(spec, spec.clock, layout), self.counts.astype(np.float32), self.targets)
        return CountBatch(*arrays)


class EventExamples:
    """Sequences that read the events before an origin, as a request does, and predict those after it."""

    def __init__(self, spans: list[Span], spec: Spec, profile: Profile, layout: Layout, memory: int) -> None:
        self.layout = layout
        self.memory = memory
        columns, offset = [], 0
        for span in spans:
            events = span.track.events[: np.searchsorted(span.track.events.times, span.end, side="right")]
            times, index = events.times, np.arange(len(events))
            before = np.append(0.0, gaps.lengths(times, profile, spec.clock, layout.warped))
            first = np.searchsorted(times, times - spec.context * spec.spacing.length, side="right").clip(max=index)
            units = gaps.mean_gap(before, first, index + 1, layout.constants.longest_gap)
            is_origin = np.append(times[1:] > span.start, False)
            ends = np.full(len(times), offset + len(times))
            columns.append((times, events.codes, before, units, offset + first, ends, is_origin))
            offset += len(times)
        times, self.codes, self.gaps, self.units, self.firsts, self.ends, is_origin = map(
            np.concatenate, zip(*columns, strict=True)
        )
        self.wall, self.origins = spec.clock.wall(times), np.flatnonzero(is_origin)

    def draw(self, rng: np.random.Generator, size: int = 32) -> Any:
        origins = rng.choice(self.origins, size)[:, None]
        index = np.maximum(self.firsts[origins], origins - self.memory + 1) + np.arange(self.memory + PREDICTED_EVENTS)
        targets = (index > origins) & (index < self.ends[origins])
        index = np.minimum(index, self.ends[origins] - 1)
        calendar = self.layout.calendar(self.wall[index])
        scaled = gaps.scaled(self.gaps[index], self.units[origins], self.layout.constants.longest_gap)
        arrays: Any = scaled, self.codes[index], calendar, targets
        return EventBatch(*arrays)


def warping_helps(spans: list[Span], spec: Spec, profile: Profile) -> bool:
    """False for a log that keeps its own beat, such as a periodic one, which the profile's time would only blur."""
    plain, warped = (
        _irregularity([gaps.lengths(span.events.times, profile, spec.clock, choice) for span in spans])
        for choice in (False, True)
    )
    return plain > 0.8 * warped + 1e-3


def _irregularity(logs: list[Floats], order: int = 12, most: int = 20_000) -> float:
    """The error left when a gap is predicted linearly from those before it, in mean gaps."""
    usable = [log[-most:] / log.mean() for log in logs if len(log) > order and log.any()]
    if sum(len(log) - order for log in usable) < 3 * order:
        return 0.0
    rows = np.concatenate([np.lib.stride_tricks.sliding_window_view(log, order + 1) for log in usable])
    rows = rows[:: len(rows) // most + 1] - 1
    errors = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return float(errors.std())
