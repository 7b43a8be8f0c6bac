"""Messages name the command line's flags. In Python they should name keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from eventcast.errors import EventcastError

_OTHER_NAMES = {"jump": "jumps=", "from": "start=", "month-first": "day_first=False", "no-example": "example=False"}
_SWITCHES = ("day-first", "keep-all")
_WORDS = "zero|missing|mean|sum|min|max|last|fast|paper|point|comma"
# Users' own text is in quotes, and is passed over.
_FLAG = re.compile(rf"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: ({_WORDS})\b|=)?""")


def in_keywords(message: str) -> str:
    return _FLAG.sub(_keyword, message)


@contextmanager
def naming_keywords() -> Iterator[None]:
    try:
        yield
    except EventcastError as error:
        error.args = (in_keywords(str(error)),)
        raise


def _keyword(match: re.Match[str]) -> str:
    flag, word = match.groups()
    if flag is None:
        return match[0]
    keyword = _OTHER_NAMES.get(flag, flag.replace("-", "_") + "=")
    if flag in _SWITCHES:
        keyword += "True"
    if word is None:
        return keyword
    return f'{keyword}"{word}"' if keyword.endswith("=") else f"{keyword} {word}"
