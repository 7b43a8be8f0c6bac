"""Tables read from SQL and written to it, through SQLAlchemy. No message holds a password."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, quote_plus

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.errors import InputError, listed, quoted
from eventcast.io.options import FileLimits
from eventcast.io.table import Table, concatenated
from eventcast.io.typed import column_of

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection

_BATCH_ROWS = 10_000
_CONNECT_SECONDS = "10"
_SECRET_KEYS = re.compile(r"pass|pwd|secret|token|key|odbc_connect", re.IGNORECASE)
_LONGEST_NAME = 63  # PostgreSQL cuts a longer one without a word


@dataclass(frozen=True)
class Sql:
    """A query as a series or a log. `database` is a URL such as `postgresql://user@host/shop` or `sqlite:///shop.db`."""

    query: str
    database: str = field(repr=False)


def read_query(source: Sql, name: str, limits: FileLimits) -> Table:
    """A batch at a time, so that a result over the limits is given up early. Nothing is committed."""
    with _connected(source.database, f"cannot run {name}", writing=False) as connection:
        streaming = connection.execution_options(stream_results=True, no_parameters=True)
        with streaming.exec_driver_sql(source.query) as result:
            header, batches, count, size = list(result.keys()), [], 0, 0
            for rows in result.partitions(_BATCH_ROWS):
                batches.append([column_of(cells) for cells in zip(*rows, strict=True)])
                count, size = count + len(rows), size + sum(column.nbytes for column in batches[-1])
                limits.check(name, rows=count, cells=count * len(header), unpacked_bytes=size)
        kind = f"SQL, {connection.dialect.name}"
    columns = [concatenated([batch[place] for batch in batches]) for place in range(len(header))]
    return Table.of(name, kind, header, columns, np.arange(1, count + 1, dtype=np.int32))


@dataclass(frozen=True)
class ResultTable:
    """Where results go. `name` may be `schema.table`."""

    name: str
    database: str = field(repr=False)

    def check(self) -> None:
        """Refuse at once what would otherwise fail after the work is done."""
        with self._connected() as connection:
            self._existing_columns(connection)

    def write(self, schema: Any, tables: Iterable[Any]) -> None:
        """Arrow tables, each with whole ids, in one transaction. They replace what an earlier run said of the same."""
        when = "origin" if "origin" in schema.names else "time"
        names = [field.name for field in schema if not pa.types.is_null(field.type)]  # whose types are still unknown
        with self._connected() as connection:
            as_text = connection.dialect.name == "sqlite"  # it has no type for times, and would drop their offsets
            target = None
            for table in (table.select(names) for table in tables if len(table)):
                target = self._prepared(connection, table.schema, as_text) if target is None else target
                keys = [name for name in ("model", "id") if name in names]
                runs = table.group_by(keys, use_threads=False).aggregate([(when, "min"), (when, "max")])
                for run in _records(runs, as_text):
                    same = [target.c[name] == run.get(name) for name in ("model", "id")]
                    span = target.c[when].between(run[f"{when}_min"], run[f"{when}_max"])
                    connection.execute(target.delete().where(span, *same))
                for batch in table.to_batches(_BATCH_ROWS):
                    connection.execute(target.insert(), _records(batch, as_text))
            connection.commit()

    @contextmanager
    def _connected(self) -> "Iterator[Connection]":
        if not re.fullmatch(rf"(\w{{1,{_LONGEST_NAME}}}\.)?\w{{1,{_LONGEST_NAME}}}", self.name):
            raise InputError(f"--out-table is NAME or SCHEMA.NAME, of up to {_LONGEST_NAME} letters, digits or _")
        with _connected(self.database, f"cannot write the table {quoted(self.name)}", writing=True) as connection:
            # Two runs at once take turns. Otherwise each would miss the other's rows when it deletes.
            if connection.dialect.name == "postgresql":
                connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext(%s))", (self.name.split(".")[-1],))
            elif connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def _existing_columns(self, connection: "Connection") -> list[str]:
        import sqlalchemy as sa

        owner, _, name = self.name.rpartition(".")
        inspector = sa.inspect(connection)
        if not inspector.has_table(name, owner or None):
            return []
        names = [column["name"] for column in inspector.get_columns(name, owner or None)]
        if "model_version" not in names:
            raise InputError(f"the table {quoted(self.name)} holds other data, in {listed(names, 5)}; name a new one")
        return names

    def _prepared(self, connection: "Connection", schema: Any, times_as_text: bool) -> Any:
        """The table, created or given the columns that it lacks, such as those of other quantiles."""
        import sqlalchemy as sa

        existing = self._existing_columns(connection)
        if existing and ("origin" in existing) != ("origin" in schema.names):
            raise InputError(f"the table {quoted(self.name)} holds another command's results; name a new one")
        kinds = {"id": sa.Text()} | {field.name: _sql_type(field.type, times_as_text) for field in schema}
        owner, _, name = self.name.rpartition(".")
        columns = (sa.Column(title, kind) for title, kind in kinds.items())
        target = sa.Table(name, sa.MetaData(), *columns, schema=owner or None)
        if not existing:
            sa.Index(None, target.c.id, target.c["origin" if "origin" in kinds else "time"], mysql_length={"id": 200})
            target.create(connection)
        for column in target.columns:
            if existing and column.name not in existing:
                added = sa.schema.CreateColumn(column).compile(connection)
                quoted_name = connection.dialect.identifier_preparer.format_table(target)
                connection.exec_driver_sql(f"ALTER TABLE {quoted_name} ADD {added}")
        return target


def _sql_type(kind: Any, times_as_text: bool) -> Any:
    import sqlalchemy as sa

    if pa.types.is_timestamp(kind) and not times_as_text:
        return sa.DateTime(timezone=kind.tz is not None)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return sa.Double()  # a later run may have fractions where this one has none
    return sa.Boolean() if pa.types.is_boolean(kind) else sa.Text()


def _records(table: Any, times_as_text: bool) -> list[dict[str, Any]]:
    columns = []
    for column in table.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column = pc.replace_substring(column, "\0", "\ufffd")  # PostgreSQL cannot hold it
        cells = column.to_pylist()
        if times_as_text and pa.types.is_timestamp(column.type):
            cells = [cell and cell.isoformat(" ") for cell in cells]
        columns.append(cells)
    names = table.column_names
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


@contextmanager
def _connected(database: str, failure: str, writing: bool) -> "Iterator[Connection]":
    """Whatever the driver raises becomes an InputError that begins with `failure`."""
    if not find_spec("sqlalchemy"):
        raise InputError("a database needs the `sql` extra: run pip install '.[sql]' in Eventcast's source folder")
    import sqlalchemy as sa

    url = _url(database)
    backend = url.get_backend_name()
    if backend == "sqlite" and not writing and not url.query and not Path(url.database or "").is_file():
        raise InputError(f"{failure}: there is no SQLite file {quoted(url.database or '', 200)}")
    try:
        with sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True).connect() as connection:
            if backend == "sqlite" and not writing:
                connection.exec_driver_sql("PRAGMA query_only = ON")
            yield (
                connection.execution_options(postgresql_readonly=not writing) if backend == "postgresql" else connection
            )
    except InputError:
        raise
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        cause = f"no driver for {url.drivername} is installed ({error}); install the one that SQLAlchemy names for it"
        raise InputError(f"{failure}: {cause}") from None
    except Exception as error:  # each driver has errors of its own, and SQLAlchemy wraps only some
        lines = _without_secrets(str(getattr(error, "orig", None) or error), url).strip().splitlines()
        raise InputError(f"{failure}: {' '.join(lines[0].split())[:300] if lines else type(error).__name__}") from None


def _url(database: str) -> "URL":
    """The text is never repeated, since where it cannot be parsed its password cannot be found."""
    import sqlalchemy as sa

    try:
        url = sa.make_url(database)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("--database must be a URL such as postgresql://user@host/shop or sqlite:///shop.db") from None
    if url.password is not None and "@" in database.split(":", 2)[2].partition("@")[2]:
        raise InputError("--database has a second @; in a password, write it as %40")
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": _CONNECT_SECONDS})
    return url


def _without_secrets(message: str, url: "URL") -> str:
    in_query = [value for key, values in url.normalized_query.items() if _SECRET_KEYS.search(key) for value in values]
    for secret in filter(None, [url.password, *in_query]):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]):
            message = message.replace(spelling, "***")
    return message
