"""Tables whose columns already have types: Parquet files and pandas frames."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from eventcast.data.zones import clock_named
from eventcast.errors import InputError, listed
from eventcast.io.blobs import Blob
from eventcast.io.options import FileLimits
from eventcast.io.table import Column, Table, cell_text, concatenated, trimmed

_BATCH_ROWS, _LONG_TEXT = 16_384, 2_000


def read_parquet(blob: Blob, limits: FileLimits) -> Table:
    """The footer gives the size, so a file over the limits is refused unread."""
    with blob.seekable() as stream:
        content = pa.py_buffer(stream.read())
    footer = pyarrow.parquet.ParquetFile(content)
    rows, groups = footer.metadata.num_rows, map(footer.metadata.row_group, range(footer.metadata.num_row_groups))
    size, width = sum(group.total_byte_size for group in groups), len(footer.schema_arrow)
    limits.check(blob.name, columns=width, rows=rows, cells=rows * width, unpacked_bytes=size)
    nested = [field.name for field in footer.schema_arrow if pa.types.is_nested(field.type)]
    flat = [name for name in footer.schema_arrow.names if name not in nested]
    columns = _read_within(content, list(dict.fromkeys(flat)), blob.name, limits)
    flat.sort(key=flat.copy().index)  # Arrow gives those of one name together
    table = Table.of(blob.name, "Parquet", flat, columns, np.arange(1, rows + 1, dtype=np.int32))
    if nested:
        table.note("columns_left_out", f"left out {listed(nested)}, whose cells hold lists or objects")
    return table


def _read_within(content: Any, names: list[str], name: str, limits: FileLimits) -> list[Column]:
    """In batches that are checked against the limit, since one long text in a dictionary can stand for gigabytes."""
    plain = pyarrow.parquet.ParquetFile(content)
    batches, size = [], 0
    for number in range(plain.num_row_groups):
        chunks = map(plain.metadata.row_group(number).column, range(plain.metadata.num_columns))
        coded = [chunk.path_in_schema for chunk in chunks if any("DICTIONARY" in how for how in chunk.encodings)]
        file = pyarrow.parquet.ParquetFile(content, metadata=plain.metadata, read_dictionary=set(coded) & set(names))
        # Read as a dictionary, distinct texts are copied into every batch. So only very long ones are.
        first = next(file.iter_batches(1, [number], names, use_threads=False), None)
        longest = sum(pc.max(_lengths(array)).as_py() or 0 for array in first.columns) if first else 0
        for batch in (file if longest > _LONG_TEXT else plain).iter_batches(_BATCH_ROWS, [number], names, False):
            size += sum(map(_full_size, batch.columns))
            limits.check(name, unpacked_bytes=size)
            batches.append([_simplified(pa.chunked_array([array])) for array in batch.columns])
    width = sum(title in names for title in plain.schema_arrow.names)
    return [concatenated([batch[place] for batch in batches]) for place in range(width)]


def _lengths(array: Any) -> Any:
    """Of the texts in an array's dictionary, if it has one."""
    has_texts = pa.types.is_dictionary(array.type) and not pa.types.is_primitive(array.type.value_type)
    return pc.binary_length(array.dictionary) if has_texts else pa.array([], pa.int32())


def _full_size(array: Any) -> int:
    return int(pc.sum(lengths.take(array.indices)).as_py() or 0) if len(lengths := _lengths(array)) else array.nbytes


def read_frame(frame: "pd.DataFrame | pd.Series[Any]", name: str, limits: FileLimits) -> Table:
    """An index counts as columns if it has a name or holds times. Rows are numbered from 0, as `iloc` does."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    limits.check(name, columns=frame.shape[1], rows=len(frame), cells=frame.size)
    named: list[tuple[str, pd.Series[Any]]] = [(str(title), column) for title, column in frame.items()]
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if title not in frame.columns and (title is not None or index.dtype.kind not in "iu"):
            named.insert(level, ("" if title is None else str(title), pd.Series(index)))
    columns = [_simplified(_arrow(column)) for _, column in named]
    return Table.of(name, "a data frame", [title for title, _ in named], columns, np.arange(len(frame), dtype=np.int32))


def column_of(cells: Sequence[object]) -> Column:
    """Of a database's values. Arrow would give mixed ones the type, or the offset, of the first."""
    kinds = {(type(cell), getattr(cell, "tzinfo", None)) for cell in cells if cell is not None}
    if len(kinds) == 1:
        with suppress(pa.ArrowException, InputError, OverflowError, TypeError):
            return _simplified(_known_zone(pa.chunked_array([cells])))
    return trimmed(pa.chunked_array([map(cell_text, cells)], pa.string()))


def _known_zone(column: Column) -> Column:
    if zone := getattr(column.type, "tz", None):
        clock_named(zone)
    return column


def _arrow(column: "pd.Series[Any]") -> Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.cat.categories.array.take(column.cat.codes.to_numpy(), allow_fill=True))
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    # Arrow would give mixed objects the type, or the zone, of the first.
    if column.dtype.kind != "m" and (column.dtype != object or pd.api.types.infer_dtype(column) == "string"):
        with suppress(pa.ArrowException, InputError):
            array = _known_zone(pa.array(column, from_pandas=True))
            return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    cells = zip(column.astype(object), column.isna(), strict=True)
    return pa.chunked_array([["" if absent else cell_text(cell) for cell, absent in cells]], pa.string())


def _simplified(column: Column) -> Column:
    """As numbers, truth values, dates, timestamps or trimmed text."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if (pa.types.is_decimal(kind) and kind.scale) or pa.types.is_float16(kind):
        return column.cast(pa.string()).cast(pa.float64())
    kept = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_timestamp, pa.types.is_date)
    if any(is_kind(kind) for is_kind in kept):
        return column
    with suppress(pa.ArrowException):
        if not pa.types.is_duration(kind) and not isinstance(kind, pa.BaseExtensionType):  # such as a UUID
            return trimmed(column.cast(pa.string()))
    return trimmed(pa.chunked_array([[cell_text(cell) for cell in column.to_pylist()]], pa.string()))
