"""Time zones as users name them, and as offsets give them away."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.clock import SECOND, Clock, offset_at

# Many zones share their rules. These stand for theirs, so that the one found is a familiar one.
_FAMILIAR = (
    "Europe/Paris Europe/London Europe/Athens America/New_York America/Chicago America/Denver America/Los_Angeles "
    "America/Halifax America/Anchorage America/Santiago Australia/Sydney Australia/Adelaide Pacific/Auckland"
)
_MOST_CHANGES = 500
_SPOT_CHECKS = 24


def format_offset(microseconds: int) -> str:
    minutes, seconds = divmod(abs(microseconds) // SECOND, 60)
    text = f"{'-' if microseconds < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    return f"{text}:{seconds:02}" if seconds else text


def parse_offset(text: str) -> int | None:
    """Z, UTC, +02:00, +0200, +02 or GMT+2, in microseconds."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])([01]?\d|2[0-3])(?::?([0-5]\d)(?::([0-5]\d))?)?", text.upper())
    if not match:
        return None
    seconds = int(match[2]) * 3600 + int(match[3] or 0) * 60 + int(match[4] or 0)
    return (-seconds if match[1] == "-" else seconds) * SECOND


def clock_named(text: str) -> Clock:
    """A zone in any letter case, or an offset in any spelling."""
    if (offset := parse_offset(text.strip())) is not None:
        return Clock(format_offset(offset) if offset else "UTC")
    wanted = text.strip().replace(" ", "_").lower()
    return Clock(next((zone for zone in _zones() if zone.lower() == wanted), text))


def zone_matching(instants: Ints, offsets: Ints) -> str:
    """A zone whose clock changes explain these offsets; failing that, or with no change, the latest offset."""
    if offsets.min() == offsets.max():
        return format_offset(int(offsets[0]))
    order = np.lexsort((offsets, instants))
    instants, offsets = instants[order], offsets[order]
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    if len(changes) <= _MOST_CHANGES:
        spots = np.concatenate([changes, changes + 1, np.arange(0, len(order), len(order) // _SPOT_CHECKS + 1)])
        checks = list(zip(instants[spots].tolist(), offsets[spots].tolist(), strict=True))
        for zone in _zones():
            if all(offset_at(zone, instant) == offset for instant, offset in checks):
                return zone
    return format_offset(int(offsets[-1]))


@cache
def _zones() -> tuple[str, ...]:
    return (*_FAMILIAR.split(), *sorted(available_timezones() - {"localtime"}))
