"""Times as JSON holds them: ISO 8601 text, Unix time or step numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self, cast

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.data.clock import EPOCH, FIRST_INSTANT, LAST_INSTANT, MICROSECOND, SECOND, Clock
from eventcast.data.zones import format_offset, parse_offset, zone_matching
from eventcast.errors import InputError, quoted

JsonTime = str | float
# As seconds this is the year 5138; as milliseconds, 1973.
UNIX_MILLISECONDS_FROM = 1e11
_PLAIN_EPOCH = EPOCH.replace(tzinfo=None)
_NONE = np.empty(0, np.int64)
# The usual spellings, with every digit as 0. NumPy reads a list of them five times as fast as a loop does.
_AS_ZEROS = bytes.maketrans(b"123456789 -", b"000000000T+")
_USUAL = re.compile(rb"(0000\+00\+00T00:00:00(?:\.0{1,6})?)(Z|\+00:00)?")
_FEW = 24


@dataclass(frozen=True)
class WrittenTimes:
    """Times before a clock is chosen. Unix times count as `absolute` but carry no offset."""

    microseconds: Ints  # an instant where `absolute`, else a wall time
    absolute: Bools
    marked: Ints  # the instants that were written with an offset
    offsets: Ints  # their offsets

    @classmethod
    def plain(cls, microseconds: Ints, absolute: bool = False) -> Self:
        return cls(microseconds, np.full(len(microseconds), absolute), _NONE, _NONE)

    @classmethod
    def with_offsets(cls, instants: Ints, offsets: Ints) -> Self:
        return cls(instants, np.ones(len(instants), bool), instants, offsets)

    def on(self, clock: Clock) -> Ints:
        if clock.timezone is None or self.absolute.all():
            return self.microseconds
        return np.where(self.absolute, self.microseconds, clock.instants(self.microseconds))


_NO_TIMES = WrittenTimes.plain(_NONE)


def zone_of(fields: Sequence[WrittenTimes]) -> str:
    """The zone that the offsets of all the fields point to. Where they disagree, the first field decides."""
    instants = np.concatenate([times.marked for times in fields])
    zone = zone_matching(instants, np.concatenate([times.offsets for times in fields]))
    own = fields[0]
    if len(fields) == 1 or (Clock(zone).wall(own.marked) - own.marked == own.offsets).all():
        return zone
    return zone_matching(own.marked, own.offsets)


def parse_times(
    times: Sequence[JsonTime], numbered: bool, pointer: str, places: Sequence[int] = (), open_ended: bool = False
) -> WrittenTimes:
    """`pointer` names the field in errors, with `{}` for the index, or for that one of `places`.

    If `open_ended`, no time is too late.
    """
    if not times:
        return _NO_TIMES
    if len(times) > _FEW and not numbered and (usual := _all_alike(times)):
        return usual
    counts, absolute, marked, offsets = [], [], [], []
    for index, time in zip(places or range(len(times)), times, strict=True):
        offset = None
        if not isinstance(time, str):
            in_milliseconds = not numbered and abs(time) >= UNIX_MILLISECONDS_FROM
            count = round(time * (1000 if in_milliseconds else SECOND))
        elif numbered:
            raise InputError(f"this model's times are step numbers; found {quoted(time)}", pointer.format(index))
        elif (moment := _iso(time)) is None:
            message = f"cannot read the time {quoted(time)}; use ISO 8601 (2024-03-01T14:00:00), or a number for Unix"
            raise InputError(f"{message} seconds", pointer.format(index))
        else:
            offset = moment.utcoffset()
            count = (moment - (_PLAIN_EPOCH if offset is None else EPOCH)) // MICROSECOND
        if open_ended:
            count = min(count, LAST_INSTANT)
        if not FIRST_INSTANT <= count <= LAST_INSTANT:
            limit = "is too large a step number" if numbered else "is outside the years 1 to 9999"
            raise InputError(f"the time {quoted(str(time))} {limit}", pointer.format(index))
        counts.append(count)
        absolute.append(offset is not None or not isinstance(time, str))
        if offset is not None:
            marked.append(count)
            offsets.append(offset // MICROSECOND)
    return WrittenTimes(
        np.array(counts, np.int64), np.array(absolute), np.array(marked, np.int64), np.array(offsets, np.int64)
    )


def _iso(text: str) -> datetime | None:
    text = text.strip().upper()
    # Python takes any character for the T, so it would read 1701011200000 as 1701 and 2024-03-01+02:00 as 2 o'clock.
    if (len(text) > 8 and text[:9].isdigit()) or text[10:11] in ("+", "-"):
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _all_alike(times: Sequence[JsonTime]) -> WrittenTimes | None:
    """None unless every time is valid, and spelled like the first in one of the usual ways."""
    texts = cast("Sequence[str]", times)
    try:
        shapes = ("\n".join(texts) + "\n").encode().translate(_AS_ZEROS)
        shape = shapes[: len(texts[0]) + 1]
        if not (usual := _USUAL.fullmatch(shape[:-1])) or shapes != shape * len(texts):
            return None
        cut = usual.end(1)
        counts = np.array([text[:cut] for text in texts] if usual[2] else texts, "datetime64[us]").view(np.int64)
        written = WrittenTimes.plain(counts)
        if usual[2]:
            suffixes = [text[cut:] for text in texts]
            known = {suffix: parse_offset(suffix) for suffix in set(suffixes)}
            offsets = np.array([known[suffix] for suffix in suffixes], np.int64)
            written = WrittenTimes.with_offsets(counts - offsets, offsets)
    except (TypeError, ValueError):
        return None
    return (
        written if written.microseconds.min() >= FIRST_INSTANT and written.microseconds.max() <= LAST_INSTANT else None
    )


def format_times(instants: Ints, clock: Clock, with_offsets: bool = False) -> list[JsonTime]:
    if clock.numbered:
        return [int(n) if n.is_integer() else n for n in (instants / SECOND).tolist()]
    wall = clock.wall(instants)
    moments = wall.astype("datetime64[us]")
    texts: list[JsonTime] = np.datetime_as_string(moments, "us" if np.count_nonzero(wall % SECOND) else "s").tolist()
    if not with_offsets:
        return texts
    offsets = (wall - instants).tolist()
    suffixes = {offset: format_offset(offset) for offset in set(offsets)}
    if len(suffixes) == 1:
        suffix = suffixes[offsets[0]]
        return [f"{text}{suffix}" for text in texts]
    return [f"{text}{suffixes[offset]}" for text, offset in zip(texts, offsets, strict=True)]


def format_time(instant: int, clock: Clock, with_offsets: bool = False) -> JsonTime:
    return format_times(np.array([instant]), clock, with_offsets)[0]
