"""Cells that hold a start and an end, such as `01.03.2024 00:00 - 01.03.2024 01:00`."""

import re

import pyarrow.compute as pc

from eventcast.io.dates import looks_like_date
from eventcast.io.table import Column, is_text, sample, trimmed

CLOCK = re.compile(r"\d{1,2}:\d\d|\d{1,2} ?[ap]m$", re.IGNORECASE)
_DASH = "[-\u2013\u2014~]"
_REMARK = r"(?: ?\([^)]*\))?"  # such as (CET)
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_HOURS = r"\d\d?(?:[:.]\d\d){0,2}(?: ?[aApP][mM])?"
# Both Python and Arrow can run them.
_SPELLINGS = (
    rf"^(?P<start>.+?){_REMARK} +(?:{_DASH}|to|bis|/) +(?P<end>.+?){_REMARK}$",
    rf"^(?P<start>{_DATE}(?:[ T][^/]+?)?)(?:/|{_DASH}{{1,2}})(?P<end>{_DATE}.*)$",
    rf"^(?P<start>{_HOURS}){_DASH}(?P<end>{_HOURS})$",
)
_LIKE_AN_OFFSET = r"^(?P<start>.+[ T]\d\d:\d\d)-(?P<end>\d\d:\d\d)$"
_LONGEST = 130


def is_interval(text: str) -> bool:
    """Between dates, with or without times of day."""
    return len(text) > 10 and any(_is_pair(spelling, text, dated=True) for spelling in _SPELLINGS)


def is_clock_interval(text: str) -> bool:
    return any(_is_pair(spelling, text, dated=False) for spelling in _SPELLINGS)


def split_intervals(column: Column, as_format_1: bool) -> tuple[Column, Column] | None:
    """The starts and the ends, or None if the column does not hold intervals. A cell with one time is a start."""
    if not is_text(column) or not (cells := sample(column)):
        return None
    spellings = [
        spelling
        for spelling in _SPELLINGS
        if any(_is_pair(spelling, cell, dated) for cell in cells for dated in (True, False))
    ]
    if as_format_1:  # which took 05:00-06:00 for a time with an offset
        spellings = [spelling for spelling in spellings if spelling != _SPELLINGS[-1]]
    elif _ends_pass_for_offsets(cells):
        spellings = [_LIKE_AN_OFFSET]
    if not spellings:
        return None
    pairs = pc.extract_regex(column, spellings[0])
    starts, ends = pairs.flatten()
    return pc.if_else(pairs.is_valid(), starts, column), trimmed(ends)


def _is_pair(spelling: str, text: str, dated: bool) -> bool:
    if len(text) > _LONGEST or not (match := re.match(spelling, text.strip())):
        return False
    start, end = match["start"], match["end"]
    ends_with_clock = bool(re.fullmatch(_HOURS, end))
    if not dated:
        return ends_with_clock and bool(re.fullmatch(_HOURS, start)) and not looks_like_date(start)
    # In `March 1, 2024 - 14:00`, the dash only joins a date and its time.
    return looks_like_date(start) and (looks_like_date(end) or (ends_with_clock and bool(CLOCK.search(start))))


def _ends_pass_for_offsets(cells: list[str]) -> bool:
    """In `2024-03-01 05:00-06:00`, an offset would stay as it is from row to row, while an end moves with its start."""
    starts, lengths = set(), set()
    for cell in cells:
        if not (match := re.match(_LIKE_AN_OFFSET, cell)):
            return False
        start, end = (60 * int(clock[-5:-3]) + int(clock[-2:]) for clock in match.groups())
        starts.add(start)
        lengths.add((end - start) % (24 * 60))
    return len(starts) > 2 and len(lengths) == 1


def holds_date(text: str) -> bool:
    return looks_like_date(text) or is_interval(text)
