"""`eventcast serve`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[BUNDLE_OR_FOLDER]...", help="Bundles, or folders of them, watched for changes. None: the demo."
        ),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="0.0.0.0 listens to other machines.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="0 takes any free port.", show_default="8000")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; one for each core.", show_default="1")] = None,
    watch: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Forecast this file's sources on a schedule; see /watches.")
    ] = None,
) -> None:
    """Answer over HTTP, with a web page at / and the API's description at /docs. Settings are EVENTCAST_* variables."""
    from eventcast_service.process.launch import serve
    from eventcast_service.settings import Settings

    serve(Settings.read(host=host, port=port, workers=workers, watch=watch), paths or [])
