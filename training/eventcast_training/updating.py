"""From a bundle and newer data to the bundle's next version, if that is no worse."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eventcast.arrays import Json
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.store import check_destination, read_bundle
from eventcast.bundle.versions import publish
from eventcast.data.dataset import Dataset
from eventcast.engine.engine import Engine
from eventcast.errors import BundleError, InputError, Notice, listed
from eventcast.evaluation.plan import NothingToScoreError
from eventcast.evaluation.validation import against_present
from eventcast.evaluation.wording import counted, coverage_of, deciding_keys, named_scores
from eventcast_training.growth import grown_spec
from eventcast_training.lock import training_lock
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import OUT_OF_TIME, Observer, completed, ends_of, recipe_for
from eventcast_training.plausibility import check_errors, checked
from eventcast_training.remembered import options_of
from eventcast_training.sparklines import ignored_sentences
from eventcast_training.unseen import NEVER, NotUpdatedError, Unseen, unseen_by


@dataclass(frozen=True)
class Result:
    published: bool
    bundle: Bundle  # the present one, afterwards
    reason: str
    comparison: Json = field(default_factory=dict)  # a backtest's summary, if it came to that


def update(
    engine: Engine,
    dataset: Dataset,
    folder: Path,
    given: TrainOptions,
    trust_data: bool = False,
    observer: Observer | None = None,
    began: float | None = None,
) -> Result:
    """`dataset` was read for `engine`, the model in `folder`. Of `given`, the device, time and planned types count."""
    present = engine.bundle
    assert present is not None
    observer = observer or Observer()
    began = time.monotonic() if began is None else began
    check_destination(folder)
    if present.manifest.spec.is_format_1:
        raise BundleError(f"{folder} is of format 1, whose networks cannot be trained further; train it again")
    types = (*dataset.event_types, *present.manifest.spec.type_names)
    if missing := [name for name in given.planned if name not in types]:
        raise InputError(f"--planned names {listed(missing)}, but the data has only {listed(dataset.event_types)}")
    with training_lock(folder, observer.noticed):
        if read_bundle(folder).version != present.version:
            raise BundleError(f"{folder} was replaced while the data was being read; run the update again")
        comparison: Json = {}
        try:
            for notice in dataset.notices:
                observer.noticed(notice)
            unseen = unseen_by(engine, dataset)
            if not trust_data:
                unseen = checked(unseen, engine.spec)
            for notice in unseen.dataset.notices[len(dataset.notices) :]:
                observer.noticed(notice)
            candidate, its_engine = _learned(present, unseen, folder, given, observer, began)
            backtest = against_present(its_engine, engine, unseen.dataset, unseen.cuts)
            comparison = backtest.summary
            usual = {key: entry["model"] for key, entry in present.manifest.validation.get("scores", {}).items()}
            if not trust_data:
                check_errors(backtest, usual)
            reason = _judged(comparison, usual)
        except NothingToScoreError as error:
            return Result(False, present, f"The models cannot be compared on the latest rows: {error}.")
        except NotUpdatedError as refusal:
            return Result(False, present, str(refusal), comparison)
        publish(candidate, folder)
        observer.replaced(present)
    return Result(True, candidate, reason, comparison)


def _learned(
    present: Bundle, unseen: Unseen, folder: Path, given: TrainOptions, observer: Observer, began: float
) -> tuple[Bundle, Engine]:
    manifest = present.manifest
    options = options_of(manifest).changed(device=given.device, max_minutes=given.max_minutes)
    dataset, seen = unseen.to_learn()
    spec = grown_spec(manifest.family, manifest.spec, dataset, given.planned)
    if new_ids := int((seen == NEVER).sum()):
        observer.noticed(Notice("new_ids", f"learning from {counted(new_ids, 'new id')}"))
    for notice in dataset.notices:
        if notice.code != "wild_value":  # those of the old rows would be told again every day
            observer.noticed(notice)
    recipe = recipe_for(manifest.family, spec, dataset, options, folder, observer, began, present.version)
    job = recipe.job
    job.fitter.epochs.update(manifest.training.epochs if manifest.training else {})
    bundle = recipe.update(present, seen)
    job.fitter.checkpoints.clear()
    was, now = ({kind.name for kind in own.spec.event_types if kind.ignored} for own in (manifest, bundle.manifest))
    if back := sorted(was - now):
        observer.noticed(Notice("effect_found", f"learning the effect of {listed(back)}, which the model ignored"))
    for sentence in ignored_sentences(bundle.manifest.spec) if now - was else ():
        observer.noticed(Notice("no_effect", sentence))
    if job.fitter.ran_out_of_time:
        observer.noticed(OUT_OF_TIME)

    before = manifest.trained_until
    ends = {key: max(end, before.get(key, end)) for key, end in ends_of(job.tracks).items()}
    if len(before) == len(ends) == 1 and seen[0] != NEVER:  # one history, which may have gained or lost its id
        before = {}
    fields = {"validation": manifest.validation, "training": manifest.training, "updated_from": present.version}
    engine = Engine(manifest.family, bundle)
    return completed(bundle, engine, dataset, options, trained_until=before | ends, **fields), engine


def _judged(comparison: Json, usual: dict[str, float]) -> str:
    """Why the update is published. Raises if it is not. `usual` has the scores of the full training's validation."""
    scores = comparison["against"]["scores"]
    keys = [key for key in deciding_keys(comparison["against"]) if "crps/" in key]
    keys += [key for key in ("count_crps", "log_loss") if key in scores]
    ours, theirs = np.array([(scores[key]["model"], scores[key]["baseline"]["value"]) for key in keys]).T
    # Each in units of its usual size, so that a score that happens to be near zero does not decide.
    sizes = np.fmax(np.fmax(ours, theirs), [usual.get(key, 0) for key in keys])
    change = float(np.mean((ours - theirs) / np.where(sizes > 0, sizes, 1)))
    figures = f", {ours[0]:.4g} against {theirs[0]:.4g}" if len(keys) == 1 else ""
    amount = f"{abs(change):.{1 if abs(change) >= 0.001 else 3}%}"
    standing = f"{amount} {'worse' if change > 0 else 'better'} than" if change else "as good as"
    reason = (
        f"The update is {standing} the present model by {named_scores(keys, in_full=False)}{figures}. "
        f"They were compared on data that neither has learned from: {coverage_of(comparison)}."
    )
    if change > 0:
        raise NotUpdatedError(reason)
    return reason
