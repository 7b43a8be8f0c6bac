"""Local times in the hour that a clock change repeats or skips."""

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.data.clock import DAY, Clock
from eventcast.data.times import WrittenTimes, format_time
from eventcast.errors import Notice

_ORDERED = 0.9  # the share of rows that must run one way for their order to be evidence


def instants_in_sequence(
    times: WrittenTimes, clock: Clock, notices: list[Notice], ids: Ints | None = None, *, stepped: bool = True
) -> Ints:
    """The rows' order, oldest or newest first, tells the two passes of a repeated hour apart.

    `stepped` rows are a series, in which a time that comes twice is both passes. In a log it is a tie.
    """
    if clock.timezone is None or times.absolute.all():
        return times.microseconds
    wall = times.microseconds
    first, second = clock.passes(wall)
    first[times.absolute] = second[times.absolute] = wall[times.absolute]
    if (skipped := second < first).any():
        message = f"{skipped.sum()} times, such as {_earliest(wall[skipped])}, do not exist in {clock.timezone}"
        advice = "if the clock was never changed, give its fixed offset, such as +01:00"
        notices.append(Notice("skipped_hour", f"{message} and were moved forward with the clock; {advice}"))
    if not (repeated := second > first).any():
        return first
    later, guessed = np.zeros(len(wall), bool), np.zeros(len(wall), bool)
    for rows in _rows_by_id(np.zeros(len(wall), np.int64) if ids is None else ids, repeated):
        later[rows], guessed[rows] = _second_passes(wall[rows], repeated[rows], stepped)
    if guessed.any():
        message = f"{_earliest(wall[guessed])} came twice in {clock.timezone}, and the order of the rows does not tell"
        notices.append(Notice("repeated_hour", f"{message} which is meant; write offsets, or sort the rows by time"))
    first[later] = second[later]
    return first


def _earliest(wall: Ints) -> str:
    return str(format_time(int(wall.min()), Clock()))


def _rows_by_id(ids: Ints, repeated: Bools) -> list[Ints]:
    rows = np.flatnonzero(np.isin(ids, ids[repeated]))
    rows = rows[np.argsort(ids[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(ids[rows])) + 1)


def _second_passes(wall: Ints, repeated: Bools, stepped: bool) -> tuple[Bools, Bools]:
    """Which of one id's rows are in a second pass, and which were a guess."""
    gaps = np.diff(wall)[~(repeated[1:] & repeated[:-1])]
    rising, falling = np.count_nonzero(gaps > 0), np.count_nonzero(gaps < 0)
    ordered = max(rising, falling) >= _ORDERED * (rising + falling)
    rows = np.flatnonzero(repeated)[:: -1 if ordered and falling > rising else 1]
    spacing = np.diff(np.unique(wall))
    tolerance = np.median(spacing) / 4 if spacing.size else 0
    later, guessed = np.zeros(len(wall), bool), np.zeros(len(wall), bool)
    for day in np.unique(wall[rows] // DAY):
        night = rows[wall[rows] // DAY == day]
        set_back = np.flatnonzero(np.diff(wall[night]) < 0)
        if ordered and len(set_back) == 1:
            later[night[set_back[0] + 1 :]] = True
        elif stepped:
            night = night[np.argsort(wall[night], kind="stable")]
            for twins in np.split(night, np.flatnonzero(np.diff(wall[night]) > tolerance) + 1):
                later[twins[(len(twins) + 1) // 2 :]] = True
                guessed[twins] = not ordered and len(twins) > 1
        else:
            guessed[night] = True
    return later, guessed
