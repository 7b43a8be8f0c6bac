"""The entry point. Commands import what they need when they run, so that each starts quickly."""

import errno
import io
import os
import sys
from typing import NoReturn

import typer

from eventcast.errors import EventcastError, InputError
from eventcast_cli import anomalies, backtest, check, forecast, next_event, serve, train, update, versions
from eventcast_cli.reading import refuse_misplaced_url

app = typer.Typer(
    help="Probabilistic forecasts from measurements and an event log.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("check")(check.command)
app.command("train")(train.command)
app.command("update")(update.command)
app.command("versions")(versions.versions)
app.command("rollback")(versions.rollback)
app.command("backtest")(backtest.command)
app.command("forecast")(forecast.command)
app.command("next-event")(next_event.command)
app.command("anomalies")(anomalies.command)
app.command("serve")(serve.command)


def main() -> None:
    _guard_standard_output()
    try:
        try:
            refuse_misplaced_url(sys.argv)
            app()
        finally:
            _flush_standard_output()
    except EventcastError as error:
        field = f" ({error.pointer})" if isinstance(error, InputError) and error.pointer else ""
        _fail(f"{error}{field}")
    except OSError as error:
        if isinstance(error, BrokenPipeError):  # the reader has had enough, as `head` does
            sys.exit(1)
        _fail(_described(error))


def _fail(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def _described(error: OSError) -> str:
    if error.filename is not None:
        return f"{error.strerror}: {error.filename}"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write the output: {error.strerror}"
    return error.strerror or str(error)


def _guard_standard_output() -> None:
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    # Unbuffered, as under PYTHONUNBUFFERED, Python takes a write that a full disk cut short for a whole one.
    if isinstance(sys.stdout.buffer, io.FileIO):
        sys.stdout = open(sys.stdout.fileno(), "w", 1, sys.stdout.encoding, closefd=False)  # noqa: SIM115
    sys.stdout.reconfigure(errors="backslashreplace")


def _flush_standard_output() -> None:
    """Left until exit, a failure would be printed as a Python error."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # so that the flush at exit succeeds
        raise
