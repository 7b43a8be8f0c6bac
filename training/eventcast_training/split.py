"""Which data is held out for validation."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.history.spec import Spec
from eventcast.history.track import Track


def validation_cuts(tracks: list[Track], spec: Spec, share: float) -> Ints:
    """For each track, the instant after which it is held out.

    The end of each track is held out, which tries the model on later times as use will. Of tracks shorter than two
    horizons, some are held out whole instead.
    """
    cuts, short = [], 0
    for track in tracks:
        tail = round(share * len(track))
        if len(tracks) == 1 or tail >= spec.horizon:
            row = len(track) - 1 - min(max(tail, spec.horizon), len(track) // 2)
        elif len(track) >= max(2 * spec.horizon, 3):
            row = len(track) - 1 - max(tail, min(spec.horizon, len(track) // 3))
        else:
            short += 1
            row = -1 if short % round(1 / share) == 2 % round(1 / share) else len(track)
        cuts.append(track.grid.time(row))
    return np.array(cuts, np.int64)
