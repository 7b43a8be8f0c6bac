"""The entry point. Commands import what they need when they run, so that each starts quickly."""

import sys

import typer

from eventcast.errors import EventcastError, InputError
from eventcast_cli import anomalies, backtest, check, forecast, next_event, serve, train

app = typer.Typer(
    help="Probabilistic forecasts from measurements and an event log.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("check")(check.command)
app.command("train")(train.command)
app.command("backtest")(backtest.command)
app.command("forecast")(forecast.command)
app.command("next-event")(next_event.command)
app.command("anomalies")(anomalies.command)
app.command("serve")(serve.command)


def main() -> None:
    try:
        app()
    except EventcastError as error:
        field = f" ({error.pointer})" if isinstance(error, InputError) and error.pointer else ""
        print(f"error: {error}{field}", file=sys.stderr)
        sys.exit(2)
