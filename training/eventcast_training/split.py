"""Which data is held out for validation."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.spec import Spec
from eventcast.data.track import Track


def validation_cuts(tracks: list[Track], spec: Spec, share: float) -> Ints:
    """For each track, the instant after which it is held out.

    The end of each track is held out, which tries the model on later times as use will. Of tracks shorter than two
    horizons, some are held out whole instead.
    """
    cuts, short = [], 0
    for track in tracks:
        rows = rows_to_last_value(track)
        tail = round(share * rows)
        if len(tracks) == 1 or tail >= spec.horizon:
            row = rows - 1 - min(max(tail, spec.horizon), rows // 2)
        elif rows >= max(2 * spec.horizon, 3):
            row = rows - 1 - max(tail, min(spec.horizon, rows // 3))
        else:
            short += 1
            row = -1 if short % round(1 / share) == 2 % round(1 / share) else len(track)
        cuts.append(track.grid.time(row))
    return np.array(cuts, np.int64)


def rows_to_last_value(track: Track) -> int:
    """Later rows hold only covariates, for a forecast from the file's end."""
    observed = np.flatnonzero(~np.isnan(track.values).all(1))
    return int(observed[-1]) + 1 if observed.size else len(track)
