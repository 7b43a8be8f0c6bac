"""`eventcast versions` and `eventcast rollback`."""

from pathlib import Path
from typing import Annotated

import typer

from eventcast_cli.answering import BundleArgument
from eventcast_cli.report import warn


def versions(bundle: BundleArgument) -> None:
    """List the versions that a bundle keeps, newest first. A star marks the present one."""
    from eventcast.bundle.versions import kept_folder, present_bundle, versions_of

    entries, present = versions_of(bundle), present_bundle(bundle)
    if present is None:
        warn(f"the present version of {bundle} cannot be read; `eventcast rollback` restores a kept one")
    print(f"  {'version':<12}  {'published (UTC)':<16}  {'learned up to':<19}  made by")
    for entry in reversed(entries):
        is_present = present is not None and entry.version == present.version
        about = _about(bundle if is_present else kept_folder(bundle, entry.version))
        print(f"{'*' if is_present else ' '} {entry.version}  {entry.published:%Y-%m-%d %H:%M}  {about}")


def rollback(
    bundle: BundleArgument,
    version: Annotated[
        str | None,
        typer.Argument(metavar="[VERSION]", help="Its first letters; by default the one that the present replaced."),
    ] = None,
) -> None:
    """Serve an earlier version of a bundle. The version that is left stays kept."""
    from eventcast.bundle.versions import roll_back, versions_of
    from eventcast_training.lock import training_lock

    versions_of(bundle)  # refuses what is no bundle, before a lock is made beside it
    with training_lock(bundle, lambda notice: warn(notice.message)):
        restored = roll_back(bundle, version)
    print(f"{bundle} is now version {restored.version}. A service that is serving it follows by itself.")


def _about(folder: Path) -> str:
    from eventcast.bundle.store import read_bundle
    from eventcast.data.times import format_time
    from eventcast.errors import BundleError

    try:
        manifest = read_bundle(folder).manifest
    except BundleError:
        return "damaged"
    ends = manifest.trained_until.values()
    until = format_time(max(ends), manifest.spec.clock) if ends else "unknown"
    return f"{until!s:<19}  {f'update of {manifest.updated_from}' if manifest.updated_from else 'train'}"
