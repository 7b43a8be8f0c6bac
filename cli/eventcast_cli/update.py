"""`eventcast update`."""

import time
from typing import Annotated

import typer

from eventcast_cli.answering import BundleArgument
from eventcast_cli.reading import Data, reads_data_for_model
from eventcast_cli.train import Device, MaxMinutes, Verbose, interruptible

NOT_PUBLISHED = 3


@reads_data_for_model
def command(
    bundle: BundleArgument,
    data: Data,
    planned: Annotated[
        str | None, typer.Option(metavar="TYPE,...", help="New event types that are known in advance.")
    ] = None,
    trust_data: Annotated[
        bool, typer.Option("--trust-data", help="Learn from new rows even if they look broken.")
    ] = False,
    device: Device = None,
    max_minutes: MaxMinutes = None,
    verbose: Verbose = False,
) -> None:
    """Learn from new rows, given with their history. Status 0 if the result is published, 3 if the model stays."""
    began = time.monotonic()
    from eventcast.bundle.store import read_bundle
    from eventcast.engine.engine import Engine
    from eventcast_training.arguments import check_extra, options_from

    check_extra()
    _, options = options_from({"planned": planned, "device": device, "max_minutes": max_minutes}, None)
    present = Engine(bundle.absolute().name, read_bundle(bundle))
    dataset = data.read(present.card)

    from eventcast_training.progress import TerminalObserver
    from eventcast_training.updating import update

    with interruptible(), TerminalObserver(began, verbose) as observer:
        result = update(present, dataset, bundle, options, trust_data, observer, began)
        observer.updated(result, bundle)
    if not result.published:
        raise typer.Exit(NOT_PUBLISHED)
