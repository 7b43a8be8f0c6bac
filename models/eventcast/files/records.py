"""JSON Lines, and one JSON list of the same objects."""

import json
from collections.abc import Iterable, Iterator
from typing import IO

from eventcast.errors import InputError, quoted
from eventcast.files.delimited import lines_of
from eventcast.files.options import FileLimits
from eventcast.files.table import Collector, Table, cell_text

# A list is parsed whole, into objects about ten times the size of its text.
_LONGEST_LIST = 100_000_000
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
    if len(text := stream.read(_LONGEST_LIST + 1)) > _LONGEST_LIST:
        raise InputError(f"{name} is over the limit of {_LONGEST_LIST:,} characters for a JSON list; {_SHAPE}")
    try:
        return enumerate(json.loads(text), start=1)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}); {_SHAPE}") from None
