"""The column names that are recognised, and how names are compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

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
    "half": ("half", "halfyear", "semester", "halbjahr", "semestre"),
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
_OPPOSITES = {"start": ("end", "stop", "finish"), "begin": ("end",), "started": ("ended",), "from": ("to", "until")}
_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|index|level_\d+")


@lru_cache(maxsize=4096)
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


def id_columns(given: str | None, present: Sequence[str]) -> list[str]:
    """Those that --id-column names, or else the usual one. A given name may be meant for the other file."""
    named = list(dict.fromkeys(found for name in names_in(given, present) if (found := find([name], present))))
    return named or list(filter(None, [find(ID, present)]))


def is_start(name: str) -> bool:
    """Such as `from` or `promo_start`."""
    return folded(name) in START or any(word in _OPPOSITES for word in words(name))


def ends_of(start: str, present: Sequence[str]) -> list[str]:
    """The columns that are called as the end of this one would be: `promo_end` for `promo_start`."""
    own = words(start)
    ends = [
        [*own[:place], opposite, *own[place + 1 :]]
        for place, word in enumerate(own)
        for opposite in _OPPOSITES.get(word, ())
    ]
    return [name for name in present if words(name) in ends]


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def part_named(name: str) -> str | None:
    """The part of a date that a column is called after."""
    return next((part for part, spellings in PARTS.items() if folded(name) in spellings), None)


def without_remark(name: str) -> str:
    """`Time` for `Time (UTC)`."""
    return re.split(r"[(\[]", name, maxsplit=1)[0].rstrip()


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


def counts_time(name: str) -> bool:
    """Such as `Nth day` or `cycle_no`."""
    units = ("time", "step", "period", "cycle", "second", "minute", "hour", "day", "week", "month", "quarter", "year")
    return any(word in units for word in words(name))
