"""JSON Lines, and one JSON list of the same objects."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import IO

from eventcast.errors import InputError, quoted
from eventcast.io.delimited import LONGEST_LINE, lines_of
from eventcast.io.options import FileLimits
from eventcast.io.table import Collector, Table, cell_text

_DECODER = json.JSONDecoder()
_SPACE = re.compile(r"[ \t\r\n]+")
_SHAPE = 'write one object a line, such as {"time": "2024-03-01T14:00", "load": 5}'


def read_records(stream: IO[str], name: str, limits: FileLimits, as_list: bool) -> Table:
    places: dict[str, int] = {}
    collector = Collector(name, limits)
    collector.add_rows(_rows(_listed(stream, name) if as_list else _lined(stream, name, limits), name, places))
    return collector.table("JSON" if as_list else "JSON Lines", list(places))


def _rows(records: Iterable[tuple[int, object]], name: str, places: dict[str, int]) -> Iterator[tuple[int, list[str]]]:
    """`places` grows by each key that is new."""
    for number, record in records:
        if not isinstance(record, dict) or (record and all(isinstance(cell, dict | list) for cell in record.values())):
            raise InputError(f"{name}, row {number}: this is not a row of a table; {_SHAPE}")
        for key in record:
            places.setdefault(key, len(places))
        yield number, [cell_text(record.get(key)) for key in places]


def _lined(stream: IO[str], name: str, limits: FileLimits) -> Iterator[tuple[int, object]]:
    for number, line in enumerate(lines_of(stream, name), start=1):
        if number > limits.rows:
            limits.check(name, rows=number)
        if line := line.strip():
            try:
                yield number, json.loads(line)
            except (ValueError, RecursionError):
                raise InputError(f"{name}, row {number}: {quoted(line)} is not JSON; {_SHAPE}") from None


def _listed(stream: IO[str], name: str) -> Iterator[tuple[int, object]]:
    """A row at a time, since parsed whole a list takes ten times the size of its text."""
    text, place, number = "", 0, 0

    def next_mark() -> str:
        """Passes over spaces, and keeps at least the next `LONGEST_LINE` characters in hand."""
        nonlocal text, place
        while True:
            place = space.end() if (space := _SPACE.match(text, place)) else place
            if len(text) - place >= LONGEST_LINE or not (block := stream.read(LONGEST_LINE)):
                return text[place : place + 1]
            text, place = text[place:] + block, 0

    try:
        while (mark := next_mark()) == ("," if number else "["):
            place += 1
            if (mark := next_mark()) == "]" and not number:
                break
            number += 1
            record, place = _DECODER.raw_decode(text, place)
            yield number, record
        place += 1
        if mark != "]" or next_mark():
            raise json.JSONDecodeError("Expecting ',' or one last ']' after it", text, 0)
    except (ValueError, RecursionError) as error:
        if isinstance(error, UnicodeDecodeError):
            raise
        cause = getattr(error, "msg", error)
        raise InputError(f"{name} is not valid JSON (row {max(number, 1)}: {cause}); {_SHAPE}") from None
