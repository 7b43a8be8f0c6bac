"""The earlier versions of a bundle. Each is a whole bundle in `versions/`, beside a list of what replaced what."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import Field, TypeAdapter, ValidationError

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.store import MANIFEST, delete_bundle, is_bundle, read_bundle, write_bundle
from eventcast.data.spec import Record
from eventcast.disk import write_output
from eventcast.errors import BundleError, InputError, quoted

FOLDER, INDEX = "versions", "index.json"
KEPT = 30  # besides the present one


class Version(Record):
    version: str = Field(pattern=r"^[0-9a-f]{12}$")  # it names a folder
    published: datetime
    replaced: str | None = None  # where a rollback from it leads


_INDEX = TypeAdapter(list[Version])


def publish(bundle: Bundle, folder: Path) -> Bundle | None:
    """Make `bundle` the present version. Returns the one that it replaced, which is kept unless it is damaged."""
    present = present_bundle(folder)
    if not is_bundle(folder) or (present and present.version == bundle.version):
        write_bundle(bundle, folder)
        return None
    known = _known(folder, present)
    replaced = present.version if present else next((entry.replaced for entry in reversed(known)), None)
    others = [entry for entry in known if entry.version != bundle.version]
    _swap(folder, present, bundle, [*others, Version(version=bundle.version, published=_now(), replaced=replaced)])
    return present


def roll_back(folder: Path, wanted: str | None = None) -> Bundle:
    """Make a kept version the present one: by default, the one that the present one replaced.

    `wanted` may be the start of a version. The version that is left stays kept.
    """
    kept = [entry.version for entry in versions_of(folder)]
    present = present_bundle(folder)
    known = _known(folder, present)
    if wanted is None:
        own = [entry for entry in known if present is None or entry.version == present.version]
        wanted = own[-1].replaced if own else None
        if wanted not in kept:
            hint = f"; `eventcast versions {folder}` lists those that you can name" if len(kept) > 1 else ""
            raise InputError(f"{folder} keeps no version from before the present one{hint}")
    matching = [version for version in kept if wanted and version.startswith(wanted)]
    if len(matching) != 1:
        count = "several versions that begin with" if matching else "no version"
        raise InputError(f"{folder} keeps {count} {quoted(wanted or '')}; `eventcast versions {folder}` lists them")
    if present and present.version == matching[0]:
        return present
    bundle = read_bundle(kept_folder(folder, matching[0]))
    _swap(folder, present, bundle, known)
    return bundle


def versions_of(folder: Path) -> list[Version]:
    """The present version and the kept ones, oldest first."""
    present = present_bundle(folder)
    found = [
        entry
        for entry in _known(folder, present)
        if (present and entry.version == present.version) or is_bundle(kept_folder(folder, entry.version))
    ]
    if not found:
        read_bundle(folder)  # raises, with the reason
    return found


def present_bundle(folder: Path) -> Bundle | None:
    """None if there is none, or it is damaged."""
    try:
        return read_bundle(folder)
    except BundleError:
        return None


def kept_folder(folder: Path, version: str) -> Path:
    return folder / FOLDER / version


def _known(folder: Path, present: Bundle | None) -> list[Version]:
    """What the index lists, and the present bundle if it was trained or copied here before there was an index."""
    try:
        known = _INDEX.validate_json((folder / FOLDER / INDEX).read_bytes())
    except (OSError, ValidationError):
        known = _recovered(folder)
    if present and all(entry.version != present.version for entry in known):
        replaced = known[-1].version if known else None
        known.append(Version(version=present.version, published=_written(folder), replaced=replaced))
    return known


def _recovered(folder: Path) -> list[Version]:
    """With the index lost, versions follow each other in the order in which they were put aside."""
    paths = sorted(filter(is_bundle, (folder / FOLDER).glob("[0-9a-f]" * 12)), key=_written)
    return [
        Version(version=path.name, published=_written(path), replaced=paths[index - 1].name if index else None)
        for index, path in enumerate(paths)
    ]


def _swap(folder: Path, present: Bundle | None, bundle: Bundle, known: list[Version]) -> None:
    """The swap itself comes last, so that whatever is cut short, the present version is whole and none is lost."""
    if present:
        write_bundle(present, kept_folder(folder, present.version))
    if (folder / FOLDER).is_dir():
        write_output(folder / FOLDER / INDEX, _INDEX.dump_json(known, indent=1))
    write_bundle(bundle, folder)
    kept = [entry for entry in versions_of(folder) if entry.version != bundle.version]
    old = [entry for entry in kept[:-KEPT] if present is None or entry.version != present.version]
    if old:
        with suppress(OSError, InputError):  # the next swap tries again
            for entry in old:
                delete_bundle(kept_folder(folder, entry.version))
            write_output(folder / FOLDER / INDEX, _INDEX.dump_json([e for e in known if e not in old], indent=1))


def _written(folder: Path) -> datetime:
    return datetime.fromtimestamp((folder / MANIFEST).stat().st_mtime, UTC)


def _now() -> datetime:
    return datetime.now(UTC)
