"""`eventcast.train`. It reaches up into the training package, and only when it is called."""

import os
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from eventcast.api.keywords import naming_keywords
from eventcast.api.model import Model
from eventcast.api.tables import TableLike, required_source
from eventcast.bundle.runtime import Device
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
    **options: Unpack[Keywords],
) -> Model:
    """Train a model on frames or files, as `eventcast train` does. Whatever is not given is inferred, and printed.

    With `out`, the model is also stored there as a bundle, and an interrupted call carries on when it is repeated.
    `quiet` prints nothing, and turns the notes about the data into Python warnings.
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
        observer = QuietObserver() if quiet else NotebookObserver(began)
        bundle = train_bundle(dataset, folder, training, observer, began)
    if isinstance(observer, NotebookObserver):
        observer.summarise(bundle)
    return Model(Engine(folder.absolute().name, bundle))
