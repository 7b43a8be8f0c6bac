"""manifest.json: everything about a model except its graphs and weights."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pydantic import Field

from eventcast.arrays import Json
from eventcast.data.spec import Record, Spec

FORMAT_VERSION = 3
WEIGHTS = "weights.safetensors"
EXAMPLE = "example.json"


class Effect(Record):
    """What one event of a type, of the type's mean value, was learned to do."""

    type: str
    target: str  # a variable or an event type
    kind: Literal["adds", "multiplies", "rate"]
    lags: tuple[float, ...]  # steps since the event
    values: tuple[float, ...]  # by kind: the data's units, a factor, or extra events a step
    # A state is shown as one spell of its mean length, which is so many steps.
    duration: float | None = None
    ended_by: str | None = None  # the type that turns it off, which then has no effect of its own
    differs: bool = False  # between ids, each of which is then given its own


class Training(Record):
    """What an update needs to know of the full training that it goes on from."""

    options: Json = Field(default_factory=dict)  # those that were given, by their names in a --config file
    steps: int = 0  # of data, in all ids together
    epochs: dict[str, int] = Field(default_factory=dict)  # the best, by stage


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    family: str
    spec: Spec
    settings: Json = Field(default_factory=dict)  # the family's, as chosen for training
    fitted: Json = Field(default_factory=dict)  # the family's scaling and calibration
    effects: tuple[Effect, ...] = ()
    validation: Json = Field(default_factory=dict)
    trained_until: dict[str, int] = Field(default_factory=dict)  # the last instant trained on, by `id_digest`
    training: Training | None = None  # None in a bundle from before updates
    updated_from: str | None = None  # a version
    files: dict[str, str] = Field(default_factory=dict)  # SHA-256 by name


def id_digest(series_id: str | None) -> str:
    """Ids can name people, so a bundle keeps only enough to recognise one."""
    return hashlib.sha256((series_id or "").encode(errors="replace")).hexdigest()[:12]


@dataclass(frozen=True)
class Bundle:
    """A model in memory. `manifest_text` is kept as stored, so that the version survives changes to `Manifest`."""

    manifest: Manifest
    manifest_text: bytes
    files: dict[str, bytes]

    @classmethod
    def of(cls, manifest: Manifest, files: dict[str, bytes]) -> "Bundle":
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in sorted(files.items())}
        manifest = manifest.model_copy(update={"files": digests})
        return cls(manifest, manifest.model_dump_json(indent=1).encode() + b"\n", files)

    @cached_property
    def version(self) -> str:
        """A hash of the whole content, since the manifest holds the hash of every other file."""
        return hashlib.sha256(self.manifest_text).hexdigest()[:12]
