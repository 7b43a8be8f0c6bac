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
    text, number = _Window(stream), 0
    try:
        text.take("[")
        more = not text.take("]")
        while more:
            number += 1
            yield number, text.value()
            more = text.take(",")
            if not more and not text.take("]"):
                raise ValueError("Expecting ',' or ']' after it")
        if not text.at_end():
            raise ValueError("Extra data after the list")
    except UnicodeDecodeError:
        raise
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise InputError(f"{name} is not valid JSON (row {max(number, 1)}: {cause}); {_SHAPE}") from None


class _Window:
    """A stream of JSON, of which at least the next `LONGEST_LINE` characters are in hand."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._text, self._place = stream, "", 0
        self._more = True

    def take(self, mark: str) -> bool:
        self._skip_space()
        found = self._text.startswith(mark, self._place)
        if found:
            self._place += len(mark)
        return found

    def value(self) -> object:
        self._skip_space()
        value, self._place = _DECODER.raw_decode(self._text, self._place)
        return value

    def at_end(self) -> bool:
        self._skip_space()
        return self._place == len(self._text)

    def _skip_space(self) -> None:
        while True:
            if space := _SPACE.match(self._text, self._place):
                self._place = space.end()
            if not self._more or len(self._text) - self._place >= LONGEST_LINE:
                return
            block = self._stream.read(LONGEST_LINE)
            self._text, self._place = self._text[self._place :] + block, 0
            self._more = bool(block)
