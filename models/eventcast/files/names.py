"""The column names that are recognised, and how names are compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# Each list is in order of preference, as `folded` writes it.
TIME = ("time", "timestamp", "ds", "datetime", "date")
PERHAPS_TIME = ("ts", "unixtime", "epoch", "step", "timestep", "period", "t", "year", "month", "week", "day")
TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")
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
