"""The column names that are recognised, and how names are compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# Each list is in order of preference, as `folded` writes it.
TIME = ("time", "timestamp", "ds", "datetime", "date")
PERHAPS_TIME = ("ts", "unixtime", "epoch", "step", "timestep", "period", "t", "year", "month", "week", "day")
START = ("start", "startdate", "starttime", "startdatetime", "startedat", "startsat", "begin", "begindate", "from")
END = ("end", "enddate", "endtime", "enddatetime", "endedat", "endsat")
TIME_OF_DAY = ("time", "timeofday", "hour")
HOUR_ENDING = ("hourending", "hourend", "he")
# In a series, these count as a time of day only if their numbers run through it.
SLOT = (*HOUR_ENDING, "hourbeginning", "hourstarting", "settlementperiod", "halfhour", "period", "slot", "interval")
PARTS = {
    "year": ("year", "yr", "yyyy", "fiscalyear", "calendaryear", "isoyear", "jahr", "année", "annee", "año", "ano"),
    "quarter": ("quarter", "qtr", "q", "fiscalquarter", "quartal", "trimestre"),
    "month": ("month", "mon", "mo", "mnth", "mm", "monthofyear", "monthname", "monat", "mois", "mes"),
    "week": ("week", "wk", "weekofyear", "weeknumber", "weeknum", "weekno", "isoweek", "kw", "woche", "semaine"),
    "day of year": ("dayofyear", "doy", "yday", "julianday"),
    "day": ("day", "dy", "dd", "dayofmonth", "tag", "jour", "dia", "día"),
    "weekday": ("weekday", "dayofweek", "dow", "wday"),
    "hour": ("hour", "hourofday", "hr", "hh", "h", "hours", "hrs", "stunde", "heure", "hora", "ora", "uur"),
    "minute": ("minute", "min", "mi"),
    "second": ("second", "sec", "ss"),
}
ID = ("id", "uniqueid", "itemid", "seriesid")
TYPE = ("type", "eventtype", "event", "eventname", "kind")
VALUE = ("value",)
_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|index|level_\d+")


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def is_unnamed(name: str) -> bool:
    """Empty, or what pandas calls an index that it saves."""
    return bool(_INDEX.fullmatch(name))


def find(wanted: Iterable[str], names: Sequence[str]) -> str | None:
    """The first wanted name that is there, as it is written there: exactly, or but for case and spaces."""
    for name in wanted:
        if name in names:
            return name
        if alike := [other for other in names if folded(other) == folded(name)]:
            return alike[0]
    return None


def names_in(given: str | None, present: Sequence[str]) -> list[str]:
    """The names in an option that takes one or several. It is one if a column is called so, commas and all."""
    if given and find([given], present):
        return [given]
    return [name.strip() for name in (given or "").split(",") if name.strip()]


def part_named(name: str) -> str | None:
    """The part of a date that a column is called after."""
    return next((part for part, spellings in PARTS.items() if folded(name) in spellings), None)


def without_remark(name: str) -> str:
    """`Time` for `Time (UTC)`."""
    return re.sub(r"\s*[(\[].*", "", name)


def look_alikes(names: Sequence[str]) -> list[str]:
    """The names that differ from another only in case, spaces or a final full stop."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(folded(name).removesuffix("."), []).append(name)
    return [name for group in groups.values() if len(group) > 1 for name in group]


def respelled(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each name in its known spelling, if just one differs from it only in case and spaces."""
    spellings: dict[str, list[str]] = {}
    for name in known:
        spellings.setdefault(folded(name), []).append(name)
    matches = (spellings.get(folded(name), []) for name in names)
    return [match[0] if len(match) == 1 else name for name, match in zip(names, matches, strict=True)]
