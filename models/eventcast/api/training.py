"""`eventcast.train` and `eventcast.update`. They reach up into the training package, and only when called."""

import os
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from eventcast.api.datasets import read_for
from eventcast.api.keywords import in_keywords, naming_keywords
from eventcast.api.model import Model
from eventcast.api.results import Backtest
from eventcast.api.tables import TableLike, required_source
from eventcast.bundle.runtime import Device
from eventcast.bundle.store import read_bundle
from eventcast.engine.engine import Engine
from eventcast.io import read_dataset

Names = str | Sequence[str]
PathLike = str | os.PathLike[str]


class Keywords(TypedDict, total=False):
    """Each is the option of `eventcast train` or its --config file that has the same name."""

    family: str
    step: str
    timezone: str
    context: int
    horizon: int
    planned: Names
    covariates: Names
    past_covariates: Names
    static: Names
    holidays: str
    jumps: Mapping[str, float]
    cumulative: Names
    absent: Literal["zero", "missing"]
    aggregate: str | Mapping[str, str]
    missing: Names | float
    keep_all: bool
    description: str
    units: Mapping[str, str]

    preset: Literal["default", "fast", "paper"]
    pretrained: PathLike
    device: Device
    max_minutes: float
    seed: int
    validation_share: float
    refit: bool
    example: bool
    model: Mapping[str, Any]

    time_column: Names
    id_column: Names
    type_column: str
    value_column: str
    end_column: str
    columns: Names
    series_header: Names
    events_header: Names
    time_format: str
    day_first: bool
    decimal: str
    encoding: str
    separator: str
    sheet: Names


def train(
    series: TableLike | None = None,
    events: TableLike | None = None,
    *,
    out: PathLike | None = None,
    config: PathLike | None = None,
    quiet: bool = False,
    verbose: bool = False,
    **options: Unpack[Keywords],
) -> Model:
    """Train a model on frames or files, as `eventcast train` does. Whatever is not given is inferred, and printed.

    With `out`, the model is also stored there as a bundle, and an interrupted call carries on when it is repeated.
    `quiet` prints nothing, and turns the notes about the data into Python warnings. `verbose` prints each stage
    and every score.
    """
    began = time.monotonic()
    from eventcast_training.arguments import check_extra, options_from

    check_extra()
    from eventcast_training.notebook import NotebookObserver, QuietObserver
    from eventcast_training.pipeline import train as train_bundle

    with naming_keywords(), tempfile.TemporaryDirectory() as scratch:
        reading, training = options_from(options, None if config is None else Path(config).expanduser())
        dataset = read_dataset(required_source(series, "series"), required_source(events, "events"), reading)
        folder = Path(scratch, "model") if out is None else Path(out).expanduser()
        observer = QuietObserver() if quiet else NotebookObserver(began, verbose)
        bundle = train_bundle(dataset, folder, training, observer, began)
    if isinstance(observer, NotebookObserver):
        observer.summarise(bundle)
    return Model(Engine(folder.absolute().name, bundle))


@dataclass(frozen=True)
class Update:
    """What `update` did. `model` is the bundle's present version afterwards, whether or not it was `published`."""

    published: bool
    model: Model
    reason: str
    comparison: Backtest | None  # of the result against the model before, unless it ended before that


def update(
    bundle: PathLike,
    series: TableLike | None = None,
    events: TableLike | None = None,
    *,
    planned: Names = (),
    trust_data: bool = False,
    read: Mapping[str, Any] | None = None,
    device: Device = "auto",
    max_minutes: float | None = None,
    quiet: bool = False,
    verbose: bool = False,
) -> Update:
    """Let a stored model learn from new rows, as `eventcast update` does. Give their history with them.

    The result replaces the bundle's present version only if it is no worse on the latest rows, which neither has
    learned from. `planned` names new event types that are known in advance. `trust_data` takes rows that look broken.
    `read` is as for `Model.forecast`, and the rest as for `train`.
    """
    began = time.monotonic()
    from eventcast_training.arguments import check_extra, options_from

    check_extra()
    from eventcast_training.notebook import NotebookObserver, QuietObserver
    from eventcast_training.updating import update as update_bundle

    folder = Path(bundle).expanduser()
    name, observer = folder.absolute().name, QuietObserver() if quiet else NotebookObserver(began, verbose)
    with naming_keywords():
        _, options = options_from({"planned": planned, "device": device, "max_minutes": max_minutes}, None)
        present = Engine(name, read_bundle(folder))
        sources = required_source(series, "series"), required_source(events, "events")
        dataset, _ = read_for(present.card, *sources, read or {})
        result = update_bundle(present, dataset, folder, options, trust_data, observer, began)
    result = replace(result, reason=in_keywords(result.reason))
    if isinstance(observer, NotebookObserver):
        observer.updated(result, folder)
    comparison = Backtest(result.comparison) if result.comparison else None
    model = Model(Engine(name, result.bundle) if result.published else present)
    return Update(result.published, model, result.reason, comparison)
