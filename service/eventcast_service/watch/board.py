"""Each watch's last result and last failure, in a folder that runs write and every worker reads.

A result is one file, replaced whole: a line of summary, a line of gauges' samples, and a line for each id by risk.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import orjson

from eventcast.arrays import Json
from eventcast.disk import write_output

if TYPE_CHECKING:
    from eventcast_service.watch.definition import Watch

Sample = tuple[str, dict[str, str], float]  # a gauge, its labels, and its value
_NO_RESULT: Json = {"version": None, "run_seconds": None, "ids": 0, "failed_ids": 0, "exported_ids": 0, "warnings": []}


@dataclass(frozen=True)
class Board:
    watches: dict[str, "Watch"] = field(default_factory=dict)
    folder: Path = Path()
    opened: float = field(default_factory=time.time)

    def publish(self, name: str, began: float, summary: Json, samples: list[Sample], rows: Iterable[bytes]) -> None:
        head = [orjson.dumps(summary | {"began": began}), orjson.dumps(samples)]
        write_output(self._path(name, "result"), b"".join(line + b"\n" for line in chain(head, rows)))
        self._path(name, "failure").unlink(missing_ok=True)

    def fail(self, name: str, cause: str) -> None:
        printable = cause.encode(errors="backslashreplace").decode()
        write_output(self._path(name, "failure"), orjson.dumps({"time": time.time(), "cause": printable}))

    def status(self, name: str) -> Json:
        with self._opened(name) as (status, _):
            return status

    def samples(self, name: str) -> tuple[Json, list[Sample]]:
        with self._opened(name) as (status, lines):
            return status, orjson.loads(next(lines, b"[]"))

    def table(self, name: str, offset: int, limit: int, only: str | None) -> Json:
        start = b"" if only is None else orjson.dumps({"id": only})[:-1] + b","
        with self._opened(name) as (status, lines):
            rows = (line for line in islice(lines, 1, None) if line.startswith(start))
            return status | {"rows": [orjson.loads(row) for row in islice(rows, offset, offset + limit)]}

    @contextmanager
    def _opened(self, name: str) -> Iterator[tuple[Json, Iterator[bytes]]]:
        """The status, and the other lines of the very result that it describes."""
        path = self._path(name, "result")
        if not path.exists():
            yield self._status(name, dict(_NO_RESULT)), iter(())
            return
        with path.open("rb") as file:
            yield self._status(name, orjson.loads(next(file))), file

    def _status(self, name: str, summary: Json) -> Json:
        watch, began, failure = self.watches[name], summary.pop("began", None), None
        with suppress(FileNotFoundError):
            failure = orjson.loads(self._path(name, "failure").read_bytes())
        return {
            "name": name,
            "model": watch.model,
            "every_seconds": watch.every,
            "state": "failed" if failure else "ok" if began else "waiting",
            "error": failure and failure["cause"],
            "failed_at": failure and _written(failure["time"]),
            "updated_at": began and _written(began),
            "age_seconds": round(max(time.time() - (began or self.opened), 0), 3),
        } | summary

    def _path(self, name: str, kind: str) -> Path:
        """By position, since some file systems take two names that differ in case for one."""
        return self.folder / f"{list(self.watches).index(name)}.{kind}"


def _written(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
