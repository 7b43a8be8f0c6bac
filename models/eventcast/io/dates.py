"""One date, in any common spelling. Date libraries guess cell by cell, and would flip day and month within a column."""

import re
import unicodedata
from datetime import date

# A date, then perhaps a time of day and a zone. Both Python and Arrow can run it.
MOMENT = (
    r"(?i)^(?P<date>.*?)(?:(?:T|[\s,_:]+|\s+(?:at|-)\s+)(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d[\d:]*)?)?$"
)
# A date with a clock such as 18.30 or 18h30, and what makes it 18:30.
DOTTED_CLOCK = r"^(.{5,}?\d\.?)[ T_,-]+(\d{1,2})[.h](\d\d)"
WITH_COLONS = ((DOTTED_CLOCK, r"\1 \2:\3"), (r"( \d{1,2}:\d\d)\.(\d\d)($|\D)", r"\1:\2\3"))
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september", "october"]
_MONTHS += ["november", "december"]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})([-/.年]) ?(\d{1,2})[-/.月] ?(\d{1,4})[.日]?")
_EPOCH = date(1970, 1, 1).toordinal()
Readings = dict[str, tuple[int, int, int]]


def looks_like_date(text: str) -> bool:
    """Bare numbers do not, though a column of them may turn out to be dates."""
    text = text.strip()
    if not 5 < len(text) < 64 or text.replace(".", "", 1).lstrip("-").isdigit():
        return False
    for pattern, replacement in WITH_COLONS:
        text = re.sub(pattern, replacement, text)
    parts = re.match(MOMENT, text)
    return bool(re.match(r"\d{4}-\d\d-\d\d|\d{8}T\d", text) or (parts and day_numbers(parts["date"])))


def day_numbers(text: str) -> dict[str, int]:
    """Days since 1970 for each valid reading: "plain" if there is only one way, else "dmy", "mdy" and "ymd"."""
    days = {}
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).lower().strip())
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
    """Of a month's English name, or of three or more of its first letters."""
    name = name.lower().removesuffix(".")
    return next((number for number, month in enumerate(_MONTHS, 1) if len(name) > 2 and month.startswith(name)), None)


def _with_month_name(text: str) -> Readings:
    match = re.fullmatch(
        r"(\d{0,4})\W*([a-z]{3,9})\W*(\d{0,4})\W*(\d{0,4})", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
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
