"""The stretches of a log that are trained on, and those held out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.dataset import EventLog
from eventcast.data.track import Track
from eventcast_training.job import Job
from eventcast_training.logs import gaps_in


@dataclass(frozen=True)
class Span:
    """The events of a track in (start, end] are targets. Earlier ones may be read as history."""

    track: Track
    start: int
    end: int

    @cached_property
    def events(self) -> EventLog:
        return self.track.events.between(self.start, self.end)

    @cached_property
    def positions(self) -> Floats:
        """Of its start and its end, on the track's grid."""
        return self.track.grid.positions(np.array([self.start, self.end]))

    @property
    def steps(self) -> float:
        return float(self.positions[1] - self.positions[0])


def spans_of(job: Job) -> tuple[list[Span], list[Span], list[Span]]:
    """Training, held-out and whole spans. They run from an id's first event to its last, around any missing stretch."""
    parts: tuple[list[Span], list[Span], list[Span]] = [], [], []
    for track, cut in zip(job.tracks, job.cuts.tolist(), strict=True):
        first, last = track.events.times[[0, -1]].tolist()
        edges = [first, *(edge for gap in sorted(gaps_in(track, job.spec)) for edge in gap[:2]), last]
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            middle = min(max(cut, first), last)
            for spans, start, end in zip(parts, (first, middle, first), (middle, last, last), strict=True):
                if end > start:
                    spans.append(Span(track, start, end))
    return parts
