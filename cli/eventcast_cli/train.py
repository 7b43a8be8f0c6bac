"""`eventcast train`."""

import atexit
import gc
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from eventcast_cli.reading import Data, reads_data


def _option(metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


Device = Annotated[str | None, _option("D", "auto, cpu or cuda; auto takes a GPU if there is one.")]
MaxMinutes = Annotated[float | None, _option("M", "The time limit; 10 by default.")]
Verbose = Annotated[bool, _option(None, "Print each stage as it goes, and then every score.", "--verbose")]


@contextmanager
def interruptible() -> Iterator[None]:
    atexit.register(gc.freeze)  # going over PyTorch's objects once more at exit takes a second
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Interrupted. Run the same command again to carry on from here.", err=True)
        raise typer.Exit(130) from None


@reads_data()
def command(
    data: Data,
    out: Annotated[Path, _option("BUNDLE", "The folder to write the model to.")],
    family: Annotated[str | None, _option("F", "rnn-ode, vsmhn, dualtpp, wgp-ln, fd-dir or fd-dir-pp.")] = None,
    context: Annotated[int | None, _option("N", "Steps of history that a forecast uses.")] = None,
    horizon: Annotated[int | None, _option("N", "Steps to forecast.")] = None,
    planned: Annotated[str | None, _option("TYPE,...", "Event types that are known in advance.")] = None,
    holidays: Annotated[str | None, _option("CODE", "Learn a country's or region's holidays: US, DE-BY.")] = None,
    preset: Annotated[str | None, _option("P", "fast for a quick look, paper for the paper's own model.")] = None,
    pretrained: Annotated[
        str | None, _option("NAME", "Blend in a pretrained model, such as amazon/chronos-2 or a folder.")
    ] = None,
    device: Device = None,
    jump: Annotated[
        str | None, _option("COLUMN=SIZE,...", "Make up and down events of larger changes from step to step.")
    ] = None,
    description: Annotated[str | None, _option("TEXT", "What the model is, for /models and the page.")] = None,
    units: Annotated[str | None, _option("COLUMN=UNIT,...", "The columns' units, for /models and the page.")] = None,
    max_minutes: MaxMinutes = None,
    seed: Annotated[int | None, _option("S", "The same seed and data give the same model; 0 by default.")] = None,
    example: Annotated[
        bool | None, _option(None, "Keep the end of your data as an example request.", "--example/--no-example")
    ] = None,
    config: Annotated[Path | None, _option("FILE.toml", "These options and the model's settings; flags win.")] = None,
    verbose: Verbose = False,
) -> None:
    """Train a model and store it as a bundle. Whatever is not given is inferred, and printed."""
    began = time.monotonic()
    from eventcast.io import read_dataset
    from eventcast_training.arguments import check_extra, options_from

    check_extra()
    flags = {name: value for name, value in vars(data).items() if name not in ("series", "events")}
    flags |= {"family": family, "context": context, "horizon": horizon, "planned": planned, "holidays": holidays}
    flags |= {"jump": jump, "preset": preset, "device": device, "max_minutes": max_minutes, "seed": seed}
    flags |= {"example": example, "description": description, "units": units, "pretrained": pretrained}
    reading, options = options_from(flags, config)
    dataset = read_dataset(data.series, data.events, reading)

    from eventcast_training.pipeline import train
    from eventcast_training.progress import TerminalObserver

    with interruptible(), TerminalObserver(began, verbose) as observer:
        observer.finished(train(dataset, out, options, observer, began), out)
