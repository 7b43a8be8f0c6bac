"""The clock that a model's times are read on."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from eventcast.arrays import Bools, Ints
from eventcast.errors import InputError, quoted

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
# A few days inside the years 1 to 9999, so that every zone can still write them.
FIRST_INSTANT = int(datetime(1, 1, 4, tzinfo=UTC).timestamp()) * SECOND
LAST_INSTANT = int(datetime(9999, 12, 28, tzinfo=UTC).timestamp()) * SECOND


@cache
def _zone(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"([+-])([01]\d|2[0-3]):([0-5]\d)", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {quoted(name)}; use a name such as Europe/Paris, or +02:00") from None


@dataclass(frozen=True)
class Clock:
    """A zone name or a fixed offset; with neither, a plain clock that has no daylight saving.

    On a `numbered` clock times are step numbers. Number n is held as n seconds, and there is no calendar.
    """

    timezone: str | None = None
    numbered: bool = False

    def __post_init__(self) -> None:
        if self.timezone is not None:
            _zone(self.timezone)

    def wall(self, instants: Ints) -> Ints:
        if self.timezone is None:
            return instants
        local = _index(instants).tz_localize(UTC).tz_convert(_zone(self.timezone)).tz_localize(None)
        return local.to_numpy().view(np.int64).reshape(instants.shape)

    def instants(self, wall: Ints, second_pass: Bools | None = None) -> Ints:
        """A repeated hour means its first pass unless `second_pass` says otherwise; a skipped one moves forward."""
        if self.timezone is None:
            return wall
        first_pass = np.ones(wall.size, bool) if second_pass is None else ~second_pass.ravel()
        zoned = _index(wall).tz_localize(_zone(self.timezone), ambiguous=first_pass, nonexistent="shift_forward")
        return zoned.tz_convert(None).to_numpy().view(np.int64).reshape(wall.shape)


def _index(microseconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.ascontiguousarray(microseconds, np.int64).ravel().view("datetime64[us]"))
