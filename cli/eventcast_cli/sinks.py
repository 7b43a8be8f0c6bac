"""Where a command's replies go. A worker encodes a part of them; the parts wait on disk until all are in."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import IO, Any, BinaryIO, NamedTuple, Protocol

import orjson
import pyarrow as pa

from eventcast.api.exports import export, labelled
from eventcast.api.frames import Outline, Table, conformed, joint_schema, with_datetimes
from eventcast.arrays import Json
from eventcast.disk import write_output
from eventcast.errors import InputError, quoted
from eventcast.io import ResultTable
from eventcast.io.writing import check_sheet, is_ascii, table_of, write_csv, write_parquet

Tabulate = Callable[[list[Json]], Table]


class Sink(Protocol):
    @property
    def encode(self) -> Callable[[list[Json]], Any]:
        """It may be sent to a worker, so it holds nothing of the target."""

    def add(self, encoded: Any) -> None: ...

    def finish(self) -> None: ...


def sink_for(
    out: Path | ResultTable | None, spool: IO[bytes], tabulate: Tabulate, zone: str | None, notices: Sequence[Json] = ()
) -> Sink:
    """`notices` are the reader's, for an output that carries warnings."""
    if out is None:
        return _Printed()
    if isinstance(out, ResultTable) or out.suffix.lower() == ".xlsx":
        return _Export(out, _Parts(spool), tabulate, zone, notices)
    if out.suffix.lower() in (".csv", ".parquet"):
        return _TableFile(out, _Parts(spool), tabulate, zone)
    return _JsonFile(out, _Parts(spool))


class _Parts:
    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._sizes: list[int] = []

    def add(self, part: bytes) -> None:
        try:
            self._sizes.append(self._spool.write(part))
        except OSError as error:
            where = f"cannot hold the output in {quoted(gettempdir(), 200)}: {error.strerror}"
            raise InputError(f"{where}; set TMPDIR to a folder with room") from None

    def __iter__(self) -> Iterator[bytes]:
        self._spool.seek(0)
        return map(self._spool.read, self._sizes)


class _Printed:
    @staticmethod
    def encode(replies: list[Json]) -> bytes:
        return b"".join(map(_json_line, replies))

    def add(self, encoded: bytes) -> None:
        sys.stdout.write(encoded.decode())

    def finish(self) -> None:
        pass


class _JsonFile(_Printed):
    def __init__(self, path: Path, parts: _Parts) -> None:
        self._path = path
        self._parts = parts

    def add(self, encoded: bytes) -> None:
        self._parts.add(encoded)

    def finish(self) -> None:
        write_output(self._path, lambda file: file.writelines(self._parts))


class _Packed(NamedTuple):
    content: bytes
    outline: Outline
    is_ascii: bool


def _packed(tabulate: Tabulate, replies: list[Json]) -> _Packed:
    table = tabulate(replies)
    stream = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(stream, table.schema, options=options) as writer:
        writer.write_table(table)
    return _Packed(stream.getvalue().to_pybytes(), Outline.of(table), is_ascii(table))


class _Tables:
    """Their columns are those of all the parts, so nothing can be written before the last."""

    def __init__(self, parts: _Parts, tabulate: Tabulate) -> None:
        self._parts = parts
        self.encode = partial(_packed, tabulate)
        self._outlines: list[Outline] = []
        self._all_ascii = True

    def add(self, encoded: _Packed) -> None:
        self._parts.add(encoded.content)
        self._outlines.append(encoded.outline)
        self._all_ascii &= encoded.is_ascii

    def _unpacked(self) -> Iterator[Table]:
        return (pa.ipc.open_stream(part).read_all() for part in self._parts)


class _TableFile(_Tables):
    def __init__(self, path: Path, parts: _Parts, tabulate: Tabulate, zone: str | None) -> None:
        def typed(replies: list[Json]) -> Table:
            return table_of(with_datetimes(tabulate(replies).to_pandas(use_threads=False), zone))

        self._path = path
        self._is_csv = path.suffix.lower() == ".csv"
        super().__init__(parts, tabulate if self._is_csv else typed)

    def finish(self) -> None:
        write_output(self._path, self._write)

    def _write(self, file: BinaryIO) -> None:
        schema = joint_schema(self._outlines)
        tables = (conformed(table, schema) for table in self._unpacked())
        if self._is_csv:
            write_csv(file, schema, tables, self._all_ascii)
        else:
            write_parquet(file, schema, tables)


class _Export(_Tables):
    def __init__(
        self, target: Path | ResultTable, parts: _Parts, tabulate: Tabulate, zone: str | None, notices: Sequence[Json]
    ) -> None:
        super().__init__(parts, lambda some: labelled(tabulate(some).to_pandas(use_threads=False), some, zone, notices))
        self._target = target
        self._rows = 0

    def add(self, encoded: _Packed) -> None:
        super().add(encoded)
        self._rows += encoded.outline.rows
        if isinstance(self._target, Path):
            check_sheet(self._rows)  # before the other ids are computed

    def finish(self) -> None:
        export(self._target, self._outlines, self._unpacked)


def _json_line(reply: Json) -> bytes:
    """In ASCII, which survives any terminal's encoding. orjson is ten times as quick, but cannot escape."""
    with suppress(orjson.JSONEncodeError):
        if (line := orjson.dumps(reply)).isascii():
            return line + b"\n"
    return json.dumps(reply, separators=(",", ":")).encode() + b"\n"
