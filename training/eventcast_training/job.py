"""What a family's recipe is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from eventcast.arrays import Ints, Json
from eventcast.bundle.manifest import Bundle, Effect, Manifest
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.errors import InputError
from eventcast.refusals import plain_words
from eventcast_training.fitting import Fitter
from eventcast_training.split import validation_cuts

Settings = TypeVar("Settings", bound=BaseModel)


@dataclass(frozen=True)
class Job:
    """In track i, what happens after the instant `cuts[i]` is held out: it is never a target in `fit`."""

    family: str
    spec: Spec
    tracks: list[Track]
    cuts: Ints
    overrides: Json  # the [model] table of --config
    seed: int
    fitter: Fitter

    @property
    def cut_rows(self) -> Ints:
        """The last training row of each track; -1 where the whole track is held out."""
        return self.rows_at(self.cuts)

    def rows_at(self, instants: Ints) -> Ints:
        """The last row of each track that is not after its instant; -1 where there is none."""
        pairs = zip(self.tracks, instants.tolist(), strict=True)
        rows = [min(max(math.floor(track.grid.position(cut)), -1), len(track) - 1) for track, cut in pairs]
        return np.array(rows, np.int64)

    def settings(self, kind: type[Settings]) -> Settings:
        try:
            return kind.model_validate(self.overrides)
        except ValidationError as error:
            entry = error.errors()[0]
            name = ".".join(map(str, entry["loc"]))
            known = f"; {self.family} has {', '.join(kind.model_fields)}" if entry["type"] == "extra_forbidden" else ""
            raise InputError(f"setting `{name}` under [model]: {plain_words(entry)}{known}") from None

    def bundle(
        self, settings: BaseModel, fitted: BaseModel, files: dict[str, bytes], effects: tuple[Effect, ...] = ()
    ) -> Bundle:
        manifest = Manifest(
            family=self.family,
            spec=self.spec,
            settings=settings.model_dump(mode="json"),
            fitted=fitted.model_dump(mode="json"),
            effects=effects,
        )
        return Bundle.of(manifest, files)


class Recipe(ABC):
    """The pipeline scores the result of `fit` on the held-out data, then stores that of `refit`."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @staticmethod
    def cuts(tracks: list[Track], spec: Spec, share: float) -> Ints:
        """For each track, the instant after which it is held out."""
        return validation_cuts(tracks, spec, share)

    @abstractmethod
    def fit(self) -> Bundle:
        """Train on the data up to the cuts; stop and calibrate on the rest."""

    @abstractmethod
    def refit(self) -> Bundle | None:
        """Go on training with the held-out data included, or return None to keep the first model."""

    @abstractmethod
    def update(self, present: Bundle, seen: Ints) -> Bundle:
        """In place of both: go on from `present` with `fitter.carry_on`, on all of the tracks.

        `present` has learned from track i up to the instant `seen[i]`. What it found by validation is kept, since
        nothing is held out from it any more. The job's spec may have event types and categories that it lacks.
        """
