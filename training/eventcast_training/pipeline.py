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
from eventcast.bundle.manifest import EXAMPLE, Bundle, Training, id_digest
from eventcast.bundle.store import check_destination, is_bundle, read_bundle
from eventcast.bundle.versions import publish
from eventcast.data.dataset import Dataset
from eventcast.data.extents import extents_of
from eventcast.data.spec import Spec
from eventcast.data.track import Track, track_of
from eventcast.engine.bodies import event_list, forecast_body
from eventcast.engine.engine import Engine
from eventcast.errors import BundleError, InputError, Notice
from eventcast.evaluation.validation import validation_summary
from eventcast.forecasters import family_named
from eventcast.forecasters.pretrained.locating import locate
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.devices import is_leader
from eventcast_training.fitting import Fitter
from eventcast_training.inference import infer
from eventcast_training.job import Job, Recipe
from eventcast_training.lock import checkpoint_folder, training_lock
from eventcast_training.options import TrainOptions
from eventcast_training.remembered import dropped_options, to_remember
from eventcast_training.split import rows_to_last_value

VALIDATION_TIME = 0.12  # of --max-minutes; the rest is the recipe's
EXAMPLE_EVENTS = 64
OUT_OF_TIME = Notice("out_of_time", "stopped at the time limit; a larger --max-minutes may do better")


class Observer:
    """Hears how training goes. This one keeps quiet."""

    def planned(self, job: Job) -> None: ...

    def noticed(self, notice: Notice) -> None: ...

    def progressed(self, stage: str, epoch: int, score: float | None) -> None: ...

    def replaced(self, earlier: Bundle) -> None: ...


def train(
    dataset: Dataset, out: Path, options: TrainOptions, observer: Observer | None = None, began: float | None = None
) -> Bundle:
    """Train, score on held-out data, and store the bundle. After an interruption, the same call carries on.

    The time limit counts from `began`, by `time.monotonic`; by default from now.
    """
    observer = observer or Observer()
    began = time.monotonic() if began is None else began
    check_destination(out)
    with training_lock(out, observer.noticed) if is_leader() else nullcontext():
        family, spec, dataset = infer(dataset, options)
        began += _fetch_pretrained(family, spec, options)
        recipe = recipe_for(family, spec, dataset, options, out, observer, began)
        observer.planned(recipe.job)
        for notice in (*dataset.notices, *_replacing(out, family, spec, options)):
            observer.noticed(notice)
        bundle = _trained(recipe, dataset, options, observer)
        if is_leader() and (replaced := publish(bundle, out)):
            observer.replaced(replaced)
        recipe.job.fitter.checkpoints.clear()
    return bundle


def recipe_for(
    family: str,
    spec: Spec,
    dataset: Dataset,
    options: TrainOptions,
    out: Path,
    observer: Observer,
    began: float,
    start: str = "",
) -> Recipe:
    """`start` is the version that an update goes on from."""
    histories, forecasts = dataset.histories, "/forecast" in family_named(family).routes
    extents = extents_of(histories, spec) if forecasts else [None] * len(histories)
    tracks = [track_of(history, spec, extent) for history, extent in zip(histories, extents, strict=True)]
    fingerprint = _fingerprint(spec, tracks, options, start)
    checkpoints = Checkpoints(checkpoint_folder(out), fingerprint, observer.noticed, is_leader())
    if checkpoints.exist():
        observer.noticed(Notice("resumed", f"carrying on from the checkpoints in {checkpoints.folder}"))
    deadline = began + 60 * options.max_minutes * (1 - VALIDATION_TIME)
    fitter = Fitter(checkpoints, options.seed, deadline, observer.progressed, options.device)
    recipe_class: type[Recipe] = pkgutil.resolve_name(family_named(family).recipe)
    cuts = recipe_class.cuts(tracks, spec, options.validation_share)
    torch.manual_seed(options.seed)
    return recipe_class(Job(family, spec, tracks, cuts, options.model, options.seed, fitter))


def completed(bundle: Bundle, engine: Engine, dataset: Dataset, options: TrainOptions, **fields: object) -> Bundle:
    """With its example request, and more `fields` of its manifest."""
    files = {name: content for name, content in bundle.files.items() if name != EXAMPLE}
    if options.example:
        files[EXAMPLE] = json.dumps(_example(engine, dataset)).encode()
    return Bundle.of(bundle.manifest.model_copy(update=fields), files)


def ends_of(tracks: list[Track]) -> dict[str, int]:
    """As a manifest's `trained_until`. Rows that hold only covariates are the future, and were not learned from."""
    ends = {}
    for track in tracks:
        end = track.grid.time(rows_to_last_value(track) - 1)
        ends[id_digest(track.id)] = end if track.values.shape[1] else int(track.events.times.max(initial=end))
    return ends


def _fetch_pretrained(family: str, spec: Spec, options: TrainOptions) -> float:
    """So that a wrong name is found before any training. Gives the seconds that it took, which are not training's."""
    began = time.monotonic()
    if isinstance(name := options.model.get("pretrained"), str):
        if not spec.variables or family_named(family).folder != "ensemble":
            raise InputError("--pretrained forecasts a series, so it needs --series and the family rnn-ode or vsmhn")
        locate(name)
    return time.monotonic() - began


def _replacing(out: Path, family: str, spec: Spec, options: TrainOptions) -> list[Notice]:
    try:
        return dropped_options(read_bundle(out).manifest, family, spec, options) if is_bundle(out) else []
    except BundleError as error:
        return [Notice("not_kept", f"the model that this replaces cannot be read, and will not be kept: {error}")]


def _trained(recipe: Recipe, dataset: Dataset, options: TrainOptions, observer: Observer) -> Bundle:
    job = recipe.job
    bundle = recipe.fit()

    paused = time.monotonic()
    engine = Engine(job.family, bundle)
    validation = validation_summary(engine, dataset, job.cuts, paused + 60 * options.max_minutes * VALIDATION_TIME)
    job.fitter.deadline += time.monotonic() - paused
    if options.refit:
        bundle = recipe.refit() or bundle
    if job.fitter.ran_out_of_time:
        observer.noticed(OUT_OF_TIME)

    epochs = dict(sorted(job.fitter.epochs.items()))
    training = Training(options=to_remember(options), steps=sum(map(len, job.tracks)), epochs=epochs)
    ends = ends_of(job.tracks)
    return completed(bundle, engine, dataset, options, validation=validation, trained_until=ends, training=training)


def _example(engine: Engine, dataset: Dataset) -> Json:
    history = max(dataset.histories, key=lambda h: len(h.series.values) if h.series else len(h.events))
    if "/forecast" not in engine.routes:
        return {"events": event_list(history.events[-EXAMPLE_EVENTS:], dataset.clock)}
    origin = None
    if history.series is not None and engine.spec.covariates:  # they must reach through the horizon
        origin = history.series.grid.time(max(len(history.series.values) - 1 - engine.spec.horizon, 0))
    return forecast_body(engine.card, dataset.clock, history, origin)


def _fingerprint(spec: Spec, tracks: list[Track], options: TrainOptions, start: str) -> str:
    """Checkpoints belong to one build, one data set and one choice of settings, the time limit aside."""
    described = build_id() + start + spec.model_dump_json() + options.model_dump_json(exclude={"max_minutes"})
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
