"""The spacing of a series: a duration, or a number of calendar units."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal, Self

from eventcast.data.clock import DAY, HOUR, SECOND, Clock
from eventcast.errors import InputError, quoted

Unit = Literal["microsecond", "day", "business_day", "month"]

# Longest first within a unit, so that a step is written in its largest whole measure.
_MEASURES: dict[str, tuple[int, Unit]] = {
    "h": (HOUR, "microsecond"),
    "min": (60 * SECOND, "microsecond"),
    "s": (SECOND, "microsecond"),
    "ms": (1000, "microsecond"),
    "us": (1, "microsecond"),
    "w": (7, "day"),
    "d": (1, "day"),
    "bd": (1, "business_day"),
    "y": (12, "month"),
    "q": (3, "month"),
    "mo": (1, "month"),
}
_SPELLINGS = {"hour": "h", "minute": "min", "second": "s", "sec": "s", "week": "w", "day": "d", "b": "bd"}
_SPELLINGS |= {"year": "y", "quarter": "q", "month": "mo", "hr": "h", "min": "min"}
_SPELLINGS |= {"hourly": "h", "daily": "d", "weekly": "w", "monthly": "mo", "quarterly": "q", "yearly": "y"}
# Where letter case matters: to pandas, MS is the start of a month.
_PANDAS = {"MS": "mo", "ME": "mo", "QS": "q", "QE": "q", "YS": "y", "YE": "y"}
_MEAN_LENGTH = {"microsecond": 1, "day": DAY, "business_day": DAY * 7 / 5, "month": DAY * 365.2425 / 12}


@dataclass(frozen=True)
class Step:
    """Days and longer follow the local calendar, so a daily step stays at midnight across a clock change."""

    count: int
    unit: Unit = "microsecond"

    @classmethod
    @lru_cache(maxsize=64)  # each id of `auto` parses its step several times
    def parse(cls, text: str) -> Self:
        """A bare number is in seconds, which is also how step numbers are held."""
        if match := re.fullmatch(r"\s*(\d{1,12}(?:\.\d{1,6})?)?\s*([A-Za-z]*)\s*", text):
            name = match[2].lower() or ("s" if match[1] else "")
            name = _PANDAS.get(match[2]) or _SPELLINGS.get(name.removesuffix("s"), name)
            if name == "m":
                raise InputError(f"the step {quoted(text)} could be minutes or months; write min or mo")
            size, unit = _MEASURES.get(name, (0, "microsecond"))
            count = Fraction(match[1] or 1) * size
            if count and count.denominator == 1 and (step := cls(int(count), unit)).length <= 36_600 * DAY:
                return step
        raise InputError(f"cannot read the step {quoted(text)}; write it like 30s, 15min, 1h, 1d, 1bd, 1w, 1mo or 1y")

    @property
    def length(self) -> float:
        """Mean length in microseconds."""
        return self.count * _MEAN_LENGTH[self.unit]

    def describe(self, clock: Clock) -> str:
        return f"{self.length / SECOND:.12g}" if clock.numbered else str(self)

    def __str__(self) -> str:
        return next(
            f"{self.count // size}{name}"
            for name, (size, unit) in _MEASURES.items()
            if unit == self.unit and self.count % size == 0
        )
