"""A real PostgreSQL on loopback. tests/conftest.py offers its fixtures to every test."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pytest

PASSWORD = "hunter2@/ %x"  # with all that a URL must escape
_numbers = itertools.count()


@dataclass(frozen=True)
class Database:
    """Reached with pandas and SQLAlchemy, and with no code of Eventcast's."""

    url: str

    @contextmanager
    def connected(self):
        import sqlalchemy as sa

        url = self.url.replace("postgresql:", "postgresql+psycopg:")
        with sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT").connect() as connection:
            yield connection

    def run(self, statement):
        with self.connected() as connection:
            connection.exec_driver_sql(statement)

    def put(self, table, frame, if_exists="append"):
        with self.connected() as connection:
            frame.to_sql(table, connection, index=False, if_exists=if_exists)

    def get(self, query):
        import pandas as pd

        with self.connected() as connection:
            return pd.read_sql_query(query, connection)


def _programs():
    """Debian keeps the server's programs off the PATH."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [shutil.which("initdb")])]
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs PostgreSQL: apt-get install postgresql")
    return Path(found[-1]).resolve().parent


@contextmanager
def running_postgres():
    """Gives the URL of a new server, without a database's name."""
    import psycopg

    programs = _programs()
    # It refuses to run as root, and nobody else can enter pytest's folders.
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="eventcast-postgres-") as folder, socket.socket() as free:
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, **user)
        setup = ["--pgdata=data", "--username=analyst", "--pwfile=password", "--auth=password", "--no-sync"]
        command = [programs / "initdb", *setup, "--encoding=UTF8", "--no-locale"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, **user)
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        settings = ["-h", "127.0.0.1", "-p", str(port), "-k", "", "-F", "-c", "timezone=UTC", "-c", "autovacuum=off"]
        log = Path(folder, "log")
        with log.open("w") as errors:
            server = subprocess.Popen(
                [programs / "postgres", "-D", "data", *settings], cwd=folder, stderr=errors, **user
            )
        url, deadline = f"postgresql://analyst:{quote(PASSWORD, safe='')}@127.0.0.1:{port}", time.monotonic() + 60
        try:
            while True:
                try:
                    psycopg.connect(f"{url}/postgres").close()
                    break
                except psycopg.OperationalError:
                    assert server.poll() is None, log.read_text()
                    assert time.monotonic() < deadline, log.read_text()
                    time.sleep(0.05)
            yield url
        finally:
            server.send_signal(signal.SIGQUIT)
            server.wait()


@pytest.fixture(scope="session")
def postgres_server():
    with running_postgres() as url:
        yield url


@pytest.fixture
def postgres(postgres_server):
    """An empty database."""
    name = f"test_{next(_numbers)}"
    Database(f"{postgres_server}/postgres").run(f"CREATE DATABASE {name}")
    return Database(f"{postgres_server}/{name}")


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """An empty database of each kind in turn."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    return Database(f"sqlite:///{tmp_path / 'shop.db'}")
