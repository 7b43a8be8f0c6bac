"""The options that a bundle was trained with."""

import json
import shlex

from eventcast.api.read_options import READ_OPTIONS
from eventcast.arrays import Json
from eventcast.bundle.manifest import EXAMPLE, Manifest
from eventcast.data.spec import Spec
from eventcast.errors import Notice
from eventcast_training.options import SETTINGS, TrainOptions

# They say how to run one training, and not what the model is.
_OF_THE_RUN = {"device", "max_minutes"}
_ONLY_IN_A_CONFIG = ("validation_share", "refit")


def to_remember(options: TrainOptions) -> Json:
    return options.model_dump(mode="json", exclude_defaults=True, exclude=_OF_THE_RUN)


def options_of(manifest: Manifest) -> TrainOptions:
    """Those that train the same model again, with all that was inferred made explicit."""
    given = manifest.training.options if manifest.training else {}
    shown = _shown_by(manifest.family, manifest.spec)
    return TrainOptions(**given | shown | {"example": EXAMPLE in manifest.files, "model": manifest.settings})


def dropped_options(old: Manifest, family: str, spec: Spec, options: TrainOptions) -> list[Notice]:
    """What a training over `old` leaves behind, because it was neither given again nor inferred alike."""
    if old.training:
        shown = _shown_by(old.family, old.spec)  # in the same spelling as what is inferred now
        before = {name: shown.get(name, value) for name, value in _flat(old.training.options).items()}
        before |= {"planned": shown["planned"]} if shown["planned"] else {}  # an update may have added some
    else:  # it did not store what was given, so its context, which grows with the data, cannot be judged
        before = _flat(to_remember(options_of(old).changed(context=None, model={})))
        if old.settings.get("preset", "default") != "default":
            before["preset"] = old.settings["preset"]
    before |= _reading(old.spec)
    given = _flat(options.model_dump(mode="json", exclude_unset=True)) | _reading(spec)
    inferred = _shown_by(family, spec)
    dropped = [
        _written(name, value) for name, value in before.items() if name not in given and inferred.get(name) != value
    ]
    message = (
        f"the model that this replaces was trained with {', '.join(dropped)}, which this training drops. "
        "`eventcast update` keeps all options"
    )
    return [Notice("options_dropped", message)] if dropped else []


def _shown_by(family: str, spec: Spec) -> Json:
    return {
        "family": family,
        "step": spec.step,
        "context": spec.context,
        "horizon": spec.horizon,
        "planned": list(spec.planned_types),
        "covariates": list(spec.covariate_names),
        "past_covariates": list(spec.past_covariate_names),
        "static": list(spec.static_names),
        "holidays": spec.holidays.code if spec.holidays else None,
        "jumps": {jump.variable: jump.threshold for jump in spec.jumps},
        "description": spec.description,
        "units": {column.name: column.unit for column in (*spec.variables, *spec.inputs) if column.unit},
    }


def _reading(spec: Spec) -> Json:
    reading = spec.reading or {}
    options = reading | reading.get("form", {}) | ({"timezone": spec.timezone} if spec.timezone else {})
    return {name: value for name, value in options.items() if name in READ_OPTIONS}


def _flat(options: Json) -> Json:
    settings = {f"model.{name}": value for name, value in options.get("model", {}).items() if name not in SETTINGS}
    return {name: value for name, value in options.items() if name != "model"} | settings


def _written(name: str, value: object) -> str:
    """As a flag, or as a line of a --config file."""
    if name.startswith("model.") or name in _ONLY_IN_A_CONFIG:
        return f"{name} = {json.dumps(value)}"
    flag = "--jump" if name == "jumps" else "--" + name.replace("_", "-")
    if isinstance(value, bool):
        return flag if value else {"example": "--no-example", "day_first": "--month-first"}.get(name, f"{flag}=false")
    if isinstance(value, dict):
        value = [f"{key}={part}" for key, part in value.items()]
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"{flag} {shlex.quote(text) if text.isprintable() else repr(text)}"
