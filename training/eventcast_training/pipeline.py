"""From a data set to a stored bundle."""

import hashlib
import json
import pkgutil
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import torch

from eventcast.arrays import Json
from eventcast.build import build_id
from eventcast.bundle.manifest import EXAMPLE, Bundle, id_digest
from eventcast.bundle.store import check_destination, write_bundle
from eventcast.data.dataset import Dataset
from eventcast.data.spec import Spec
from eventcast.data.track import Track, track_of
from eventcast.engine.bodies import event_list, forecast_body
from eventcast.engine.engine import Engine
from eventcast.errors import Notice
from eventcast.evaluation.validation import validation_summary
from eventcast.forecasters import family_named
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.devices import is_leader
from eventcast_training.fitting import Fitter
from eventcast_training.inference import infer
from eventcast_training.job import Job, Recipe
from eventcast_training.lock import training_lock
from eventcast_training.options import TrainOptions

VALIDATION_TIME = 0.12  # of --max-minutes; the rest is the recipe's
EXAMPLE_EVENTS = 64


class Observer:
    """Hears how training goes. This one keeps quiet."""

    def planned(self, job: Job) -> None: ...

    def noticed(self, notice: Notice) -> None: ...

    def progressed(self, stage: str, epoch: int, score: float | None) -> None: ...


def train(
    dataset: Dataset, out: Path, options: TrainOptions, observer: Observer | None = None, began: float | None = None
) -> Bundle:
    """Train, score on held-out data, and store the bundle. After an interruption, the same call carries on.

    The time limit counts from `began`, by `time.monotonic`; by default from now.
    """
    observer = observer or Observer()
    began = time.monotonic() if began is None else began
    check_destination(out)
    folder = Path(f"{out.resolve()}.checkpoints")
    with training_lock(folder, out, observer.noticed) if is_leader() else nullcontext():
        family, spec, dataset = infer(dataset, options)
        tracks = [track_of(history, spec) for history in dataset.histories]
        checkpoints = Checkpoints(folder, _fingerprint(spec, tracks, options), observer.noticed, is_leader())
        if checkpoints.exist():
            observer.noticed(Notice("resumed", f"carrying on from the checkpoints in {folder}"))
        deadline = began + 60 * options.max_minutes * (1 - VALIDATION_TIME)
        fitter = Fitter(checkpoints, options.seed, deadline, observer.progressed, options.device)
        recipe_class: type[Recipe] = pkgutil.resolve_name(family_named(family).recipe)
        cuts = recipe_class.cuts(tracks, spec, options.validation_share)
        job = Job(family, spec, tracks, cuts, options.model, options.seed, fitter)
        bundle = _trained(recipe_class, job, dataset, options, observer)
        if is_leader():
            write_bundle(bundle, out)
        checkpoints.clear()
    return bundle


def _trained(
    recipe_class: type[Recipe], job: Job, dataset: Dataset, options: TrainOptions, observer: Observer
) -> Bundle:
    torch.manual_seed(options.seed)
    recipe = recipe_class(job)
    observer.planned(job)
    for notice in dataset.notices:
        observer.noticed(notice)
    bundle = recipe.fit()

    paused = time.monotonic()
    engine = Engine(job.family, bundle)
    validation = validation_summary(engine, dataset, job.cuts, paused + 60 * options.max_minutes * VALIDATION_TIME)
    job.fitter.deadline += time.monotonic() - paused
    if options.refit:
        bundle = recipe.refit() or bundle
    if job.fitter.ran_out_of_time:
        observer.noticed(Notice("out_of_time", "stopped at the time limit; a larger --max-minutes may do better"))

    files = dict(bundle.files)
    if options.example:
        files[EXAMPLE] = json.dumps(_example(engine, dataset)).encode()
    ends = {id_digest(track.id): _end(track) for track in job.tracks}
    return Bundle.of(bundle.manifest.model_copy(update={"validation": validation, "trained_until": ends}), files)


def _end(track: Track) -> int:
    return track.grid.time(len(track) - 1) if track.values.shape[1] else int(track.events.times[-1])


def _example(engine: Engine, dataset: Dataset) -> Json:
    history = max(dataset.histories, key=lambda h: len(h.series.values) if h.series else len(h.events))
    if "/forecast" not in engine.routes:
        return {"events": event_list(history.events[-EXAMPLE_EVENTS:], dataset.clock)}
    origin = None
    if history.series is not None and engine.spec.covariates:  # they must reach through the horizon
        origin = history.series.grid.time(max(len(history.series.values) - 1 - engine.spec.horizon, 0))
    return forecast_body(engine.card, dataset.clock, history, origin)


def _fingerprint(spec: Spec, tracks: list[Track], options: TrainOptions) -> str:
    """Checkpoints belong to one build, one data set and one choice of settings, the time limit aside."""
    described = build_id() + spec.model_dump_json() + options.model_dump_json(exclude={"max_minutes"})
    digest = hashlib.sha256(described.encode())
    for track in tracks:
        for content in _contents(track):
            digest.update(content)
    return digest.hexdigest()[:16]


def _contents(value: object) -> Iterator[bytes]:
    """Field by field, so that a new kind of input cannot be forgotten."""
    if is_dataclass(value):
        for field in fields(value):
            yield from _contents(getattr(value, field.name))
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        yield value.tobytes()
    else:
        yield ascii(value).encode()
