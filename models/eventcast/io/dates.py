"""One date or interval, in any common spelling.

Date libraries guess cell by cell, and would flip day and month within a column.
"""

import re
import unicodedata
from datetime import UTC, date, datetime
from functools import lru_cache

import pyarrow.compute as pc

from eventcast.io.table import Column, is_text, sample, trimmed

# Hours east of UTC. CST and IST each name several zones, so they and CDT count as words beside a local time.
ZONES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3}
ZONES |= {"sast": 2, "sgt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
ZONES |= {"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "hst": -10}
REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}
_ZONE = "|".join([r"(?:utc|gmt)?[+-]\d[\d:]*|z|utc|gmt|[a-z]{2,}/[\w/+-]+", *ZONES, *REGIONS])
# A date, then perhaps a time of day and a zone. Both Python and Arrow can run it.
MOMENT = (
    r"(?i)^(?P<date>.*?)(?:(?:T|[\s,_:]+|\s+(?:at|-)\s+)(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+))?"
    rf"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>{_ZONE})?)?$"
)
# A date with a clock such as 18.30 or 18h30, and what makes it 18:30.
DOTTED_CLOCK = r"^(.{5,}?\d\.?)[ T_,-]+(\d{1,2})[.h](\d\d)"
WITH_COLONS = ((DOTTED_CLOCK, r"\1 \2:\3"), (r"( \d{1,2}:\d\d)\.(\d\d)($|\D)", r"\1:\2\3"))
# In English, German, French, Spanish, Italian, Dutch and Portuguese, with no accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:size]: number for number, row in enumerate(_MONTHS, 1) for name in row.split() for size in range(3, 11)
}
del _MONTH_NUMBERS["jui"]  # juin or juillet
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})([-/.年]) ?(\d{1,2})[-/.月] ?(\d{1,4})[.日]?")
_NUMBER = re.compile(r"\s*[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*")
_MONTH = f"(?<![a-z])(?:{'|'.join(_MONTH_NUMBERS)})(?![a-z])"
_ORDINAL = r"\d\d?(?:st|nd|rd|th)?"
DATE_WITHIN = re.compile(
    rf"(?i)(?<!\d)(?:\d{{1,4}}[-/.年]\d\d?[-/.月]\d{{1,4}}|\d{{4}}\W{_MONTH}\W\d\d?|{_MONTH}\W*{_ORDINAL}\W+\d{{2,4}}"
    rf"|(?:{_ORDINAL}(?: of)?\W*)?{_MONTH}\W*\d{{2,4}}|\d{{4}}(?:[-/]|[-/ ]?[qwm])\d\d?|q[1-4]\W?\d{{4}}|\d{{8}})(?!\d)"
)
_CLOCK_WITHIN = re.compile(
    r"(?i)(?:(?<=\d{4}):|(?<![\d:+]))(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b\.?)?)"
    rf"(?:(?: uhr| h| hrs)? ?[(\[]?({_ZONE})\b)?"
)
_REMARKS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]| m=[+-][\d.]+|\*")  # m= is Go's
_SAYS_WHEN = re.compile(r"(?i)\d|\b([ap]\.?m|\w*noon|\w*night|morning|evening|before|after)\b|午")
_EPOCH = date(1970, 1, 1).toordinal()
Readings = dict[str, tuple[int, int, int]]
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


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    for pattern, replacement in WITH_COLONS:
        text = re.sub(pattern, replacement, text)
    parts = re.match(MOMENT, text)
    return bool(re.match(r"\d{4}-\d\d-\d\d|\d{8}T\d", text) or (parts and day_numbers(parts["date"])))


def looks_like_date(text: str) -> bool:
    """Bare numbers do not, though a column of them may turn out to be dates."""
    text = text.strip()
    return 5 < len(text) < 64 and not text.replace(".", "", 1).lstrip("-").isdigit() and _is_date(text)


def without_words(text: str) -> str:
    """The first time in `Posted 3/1/2024`, `3/4/2024 as of 3/1/2024` or `Fri Mar 1 14:00:00 UTC 2024`.

    The text stays as it is if it has none, or if the rest may bear on the time.
    """
    if len(text) > 200:
        return text
    if milliseconds := re.fullmatch(r"\\?/Date\((\d{1,13})([+-]\d{4})?\)\\?/", text):  # of .NET
        return datetime.fromtimestamp(int(milliseconds[1]) / 1000, UTC).isoformat()
    clock = _CLOCK_WITHIN.search(text)
    rest = " ".join(_CLOCK_WITHIN.sub(" ", re.sub(r"(?<=\d)T(?=\d\d:)", " ", text)).split())
    if not (day := DATE_WITHIN.search(rest)):
        return bare if is_number(bare := _REMARKS.sub("", text).strip()) else text
    if _SAYS_WHEN.search(_REMARKS.sub("", DATE_WITHIN.sub(" ", rest))):
        return text
    return " ".join(filter(None, [day[0].replace(" of", ""), *(clock.groups() if clock else ())]))


def has_date(text: str) -> bool:
    """With or without words around it."""
    return looks_like_date(text) or (not is_number(text) and looks_like_date(without_words(text)))


def day_numbers(text: str) -> dict[str, int]:
    """Days since 1970 for each valid reading: "plain" if there is only one way, else "dmy", "mdy" and "ymd"."""
    days = {}
    text = _WEEKDAY.sub("", _unaccented(text).lower().strip())
    for order, parts in (_numeric(text) or _period(text) or _with_month_name(text)).items():
        try:
            days[order] = date(*parts).toordinal() - _EPOCH
        except ValueError:
            continue
    return days


def _year(text: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX. No year is written with one or three."""
    if len(text) == 2:
        return int(text) + (1900 if int(text) >= 69 else 2000)
    return int(text) if len(text) == 4 else 0


def _numeric(text: str) -> Readings:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return {"plain": (int(compact[1]), int(compact[2]), int(compact[3]))}
    if not (match := _NUMERIC.fullmatch(text)):
        return {}
    first, mark, middle, last = match.groups()
    year_first = (_year(first), int(middle), int(last))
    if len(first) > 2:
        return {"plain": year_first}
    readings = {"dmy": (_year(last), int(middle), int(first)), "mdy": (_year(last), int(first), int(middle))}
    return readings | {"ymd": year_first} if mark != "." else {"dotted": readings["dmy"], **readings, "ymd": year_first}


def _period(text: str) -> Readings:
    """A month, a quarter or an ISO week stands for its first day."""
    if match := re.fullmatch(r"(\d{4})[-/年m](\d{1,2})月?", text):
        return {"plain": (int(match[1]), int(match[2]), 1)}
    if match := re.fullmatch(r"(\d{1,2})[-/](\d{4})", text):
        return {"plain": (int(match[2]), int(match[1]), 1)}
    if match := re.fullmatch(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return {"plain": (int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)}
    if match := re.fullmatch(r"(\d{4})[-/ ]?(?:w|wk|kw|week) ?(\d\d?)(?:-?([1-7]))?", _year_first(text)):
        try:
            day = date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            return {}
        return {"plain": (day.year, day.month, day.day)}
    return {}


def _year_first(week: str) -> str:
    return re.sub(r"^([a-z]+ ?\d\d?)[-/, ]+(\d{4})$", r"\2 \1", week)


def month_number(name: str) -> int | None:
    """Of a month's name, or of three or more of its first letters."""
    return _MONTH_NUMBERS.get(_unaccented(name).lower().removesuffix("."))


def _unaccented(text: str) -> str:
    return text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _with_month_name(text: str) -> Readings:
    match = re.fullmatch(
        r"(\d{0,4})\W*([a-z]{3,9})\W*(\d{0,4})\W*(\d{0,4})", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b", "", text)
    )
    month = match and month_number(match[2])
    if not match or not month:
        return {}
    numbers = [number for number in (match[1], match[3], match[4]) if number]
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return {"plain": (_year(year), month, int(day))}
    # Excel writes March 2024 as Mar-24. But 24-Mar and Mar 24 are days with no year.
    if len(numbers) == 1 and (len(numbers[0]) == 4 or re.fullmatch(r"[a-z]+-\d\d", text)):
        return {"plain": (_year(numbers[0]), month, 1)}
    return {}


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
