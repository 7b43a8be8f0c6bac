"""Every event but an id's first is one example: its history, its gap and its type."""

from typing import Any, NamedTuple

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.forecasters.next_event.inputs import Encoder, Inputs

_MANY_IDS = 20
_SHORTENED = 0.05  # the share of training histories that are cut short, as a request's may be


def event_cuts(tracks: list[Track], spec: Spec, share: float) -> Ints:
    """For each track, the instant after which it is held out: whole ids among many, else each id's last events.

    A cut by time would hold out the last event of every id, and a model of short sessions would never see one end.
    """
    times = [track.events.times for track in tracks]
    examples = np.array([len(instants) - 1 for instants in times])
    if examples.max() * _MANY_IDS <= examples.sum():
        held = np.diff(np.floor(np.cumsum(examples > 0) * share), prepend=0) > 0
        return np.array([instants[0] - 1 if out else instants[-1] for instants, out in zip(times, held, strict=True)])
    return np.array([instants[-1 - round(share * (len(instants) - 1))] for instants in times])


class Batch(NamedTuple):
    inputs: Inputs
    places: Any  # arrays when drawn, tensors in the loss
    codes: Any


class Examples:
    """All tracks laid end to end. An example is the index of its event in `log`."""

    def __init__(self, tracks: list[Track], cuts: Ints) -> None:
        logs = [track.events for track in tracks]
        times, codes, values = map(
            np.concatenate, zip(*((log.times, log.codes, log.values) for log in logs), strict=True)
        )
        self.log = EventLog(times, codes, values, logs[0].names)
        self.lengths = np.concatenate([np.arange(len(log)) for log in logs])  # of the history before each event
        self.all = np.flatnonzero(self.lengths)
        late = (times > np.repeat(cuts, [len(log) for log in logs]))[self.all]
        self.training, self.held_out = self.all[~late], self.all[late]

    def gaps(self, rows: Ints) -> Ints:
        return self.log.times[rows] - self.log.times[rows - 1]

    def batch(self, encode: Encoder, rows: Ints, rng: np.random.Generator | None = None) -> Batch:
        lengths = self.lengths[rows]
        if rng is not None:
            shorter = (encode.spec.context ** rng.random(len(rows))).astype(np.int64)
            lengths = np.where(rng.random(len(rows)) < _SHORTENED, np.minimum(shorter, lengths), lengths)
        places: Floats = encode.fitted.scale.place(self.gaps(rows)).astype(np.float32)
        return Batch(encode(self.log, encode.spec.clock, rows - 1, lengths), places, self.log.codes[rows])
