"""From a data set to a stored bundle."""

import hashlib
import json
import pkgutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

import eventcast
from eventcast.answers.bodies import event_list, forecast_body
from eventcast.arrays import Json
from eventcast.backtest.validation import validation_summary
from eventcast.bundle.manifest import EXAMPLE, Bundle, id_digest
from eventcast.bundle.store import check_destination, write_bundle
from eventcast.engine import Engine
from eventcast.errors import Notice
from eventcast.families import family_named
from eventcast.history.dataset import Dataset
from eventcast.history.spec import Spec
from eventcast.history.track import Track, track_of
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.devices import is_leader
from eventcast_training.fitting import Fitter
from eventcast_training.inference import infer
from eventcast_training.job import Job, Recipe
from eventcast_training.options import TrainOptions
from eventcast_training.split import validation_cuts

# Of --max-minutes, the part spent on gradient steps; the rest is for calibration, export and scoring.
FITTING_SHARE = 0.85
EXAMPLE_EVENTS = 64


class Observer:
    """Hears how training goes. This one keeps quiet."""

    def planned(self, job: Job) -> None: ...

    def noticed(self, notice: Notice) -> None: ...

    def progressed(self, stage: str, round_number: int, score: float | None) -> None: ...


def train(dataset: Dataset, out: Path, options: TrainOptions, observer: Observer | None = None) -> Bundle:
    """Train, score on held-out data, and store the bundle. After an interruption, the same call carries on."""
    observer = observer or Observer()
    deadline = time.monotonic() + 60 * options.max_minutes * FITTING_SHARE
    check_destination(out)
    family, spec, dataset = infer(dataset, options)
    tracks = [track_of(history, spec) for history in dataset.histories]
    recipe_class = pkgutil.resolve_name(family_named(family).recipe)
    cuts = getattr(recipe_class, "cuts", validation_cuts)(tracks, spec, options.validation_share)
    with _checkpoints(out, _fingerprint(spec, tracks, options), observer) as checkpoints:
        fitter = Fitter(checkpoints, options.seed, deadline, observer.progressed, options.device)
        job = Job(family, spec, tracks, cuts, options.model, options.seed, fitter)
        torch.manual_seed(options.seed)
        recipe: Recipe = recipe_class(job)
        observer.planned(job)
        for notice in dataset.notices:
            observer.noticed(notice)
        bundle = recipe.fit()
        engine = Engine(out.name, bundle)
        validation = validation_summary(engine, dataset, cuts)
        bundle = (recipe.refit() if options.refit else None) or bundle
        if fitter.ran_out_of_time:
            observer.noticed(Notice("out_of_time", "stopped at the time limit; a larger --max-minutes may do better"))
        ends = {id_digest(track.id): _end(track) for track in tracks}
        files = bundle.files | ({EXAMPLE: json.dumps(_example(engine, dataset)).encode()} if options.example else {})
        bundle = Bundle.of(bundle.manifest.model_copy(update={"validation": validation, "trained_until": ends}), files)
        if is_leader():
            write_bundle(bundle, out)
    return bundle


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
    """Checkpoints belong to one release, one data set and one choice of settings, the time limit aside."""
    described = eventcast.__version__ + spec.model_dump_json() + options.model_dump_json(exclude={"max_minutes"})
    digest = hashlib.sha256(described.encode())
    for track in tracks:
        for array in (track.values, track.covariates, track.events.times, track.events.codes, track.events.values):
            digest.update(np.ascontiguousarray(array).data)
        digest.update(str(track.grid.anchor).encode())
    return digest.hexdigest()[:16]


@contextmanager
def _checkpoints(out: Path, fingerprint: str, observer: Observer) -> Iterator[Checkpoints]:
    """In a folder beside the bundle. They are removed on success and kept otherwise."""
    folder = out.resolve().with_name(f"{out.resolve().name}.checkpoints")
    checkpoints = Checkpoints(folder, fingerprint, observer.noticed, is_leader())
    if checkpoints.exist():
        observer.noticed(Notice("resumed", f"carrying on from the checkpoints in {folder}"))
    yield checkpoints
    checkpoints.clear()
