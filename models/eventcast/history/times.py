"""Times as JSON holds them: ISO 8601 text, Unix time or step numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.errors import InputError, quoted
from eventcast.history.clock import FIRST_INSTANT, LAST_INSTANT, SECOND, Clock

JsonTime = str | float
# As seconds this is the year 5138; as milliseconds, 1973.
UNIX_MILLISECONDS_FROM = 1e11
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class WrittenTimes:
    """Times before a clock is chosen. Unix times count as `absolute` but carry no offset."""

    microseconds: Ints
    absolute: Bools
    offsets: dict[int, int]  # by index, in microseconds

    def on(self, clock: Clock) -> Ints:
        if clock.timezone is None or self.absolute.all():
            return self.microseconds
        return np.where(self.absolute, self.microseconds, clock.instants(self.microseconds))


def parse_times(times: Sequence[JsonTime], numbered: bool, pointer: str) -> WrittenTimes:
    """`pointer` names the field in errors, with `{}` for the index."""
    counts: list[int] = []
    absolute: list[bool] = []
    offsets: dict[int, int] = {}
    for index, time in enumerate(times):
        if not isinstance(time, str):
            in_milliseconds = not numbered and abs(time) >= UNIX_MILLISECONDS_FROM
            count, is_absolute = round(time * (1000 if in_milliseconds else SECOND)), True
        elif numbered:
            raise InputError(f"this model's times are step numbers; found {quoted(time)}", pointer.format(index))
        else:
            moment = _iso(time, pointer.format(index))
            if (offset := moment.utcoffset()) is not None:
                offsets[index] = offset // _MICROSECOND
            is_absolute = offset is not None
            count = (moment - (_EPOCH.replace(tzinfo=UTC) if is_absolute else _EPOCH)) // _MICROSECOND
        if not FIRST_INSTANT <= count <= LAST_INSTANT:
            raise InputError(f"the time {quoted(str(time))} is outside the years 1 to 9999", pointer.format(index))
        counts.append(count)
        absolute.append(is_absolute)
    return WrittenTimes(np.array(counts, np.int64), np.array(absolute, bool), offsets)


def _iso(text: str, pointer: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        message = f"cannot read the time {quoted(text)}; use ISO 8601 (2024-03-01T14:00:00) or Unix seconds"
        raise InputError(message, pointer) from None


def format_offset(microseconds: int) -> str:
    minutes = abs(microseconds) // (60 * SECOND)
    return f"{'-' if microseconds < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def format_times(instants: Ints, clock: Clock, with_offsets: bool = False) -> list[JsonTime]:
    if clock.numbered:
        return [int(n) if n.is_integer() else n for n in (instants / SECOND).tolist()]
    wall = clock.wall(instants)
    texts: list[JsonTime] = (
        (wall.astype("datetime64[us]").astype("datetime64[us]" if (wall % SECOND).any() else "datetime64[s]"))
        .astype(str)
        .tolist()
    )
    if not with_offsets:
        return texts
    offsets = (wall - instants).tolist()
    suffixes = {offset: format_offset(offset) for offset in set(offsets)}
    return [f"{text}{suffixes[offset]}" for text, offset in zip(texts, offsets, strict=True)]


def format_time(instant: int, clock: Clock, with_offsets: bool = False) -> JsonTime:
    return format_times(np.array([instant]), clock, with_offsets)[0]
