"""Files and frames, read for the model that will answer. The commands, Python and the page all come this way."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from eventcast.api.read_options import read_options, training_read_options
from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.engine.cards import card_for, is_trained
from eventcast.errors import InputError, listed
from eventcast.io import FileLimits, ReadOptions, Source, read_dataset

# What a trained model brings with it, and `auto` must be told.
ROLES = ("step", "timezone", "columns", "covariates", "cumulative", "planned")


def read_for(
    card: Json,
    series: Source | None,
    events: Source | None,
    given: Mapping[str, Any],
    horizon: int | None = None,
    limits: FileLimits | None = None,
    spare_good_ids: bool = False,
    labels: Sequence[str] = (),
    read: Callable[[Source | None, Source | None, ReadOptions], Dataset] | None = None,
) -> tuple[Dataset, Json]:
    """The data, and the card to make request bodies by. `given` has the reader's options, and `planned`.

    `labels` are columns that describe an id, to be read whether or not the model uses them.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if not is_trained(card):
        if unused := [name for name in ("past_covariates", "static") if name in given]:
            raise InputError(f"{card['name']} takes no --{unused[0].replace('_', '-')}; train a model to use them")
        planned = _names(given.pop("planned", ()))
        options = replace(training_read_options(given), takes_text=True)
    elif repeated := [name for name in ROLES if name in given]:
        raise InputError(f"--{repeated[0]} is for auto; a trained model remembers its own, so leave it out")
    else:
        options = read_options(card, given)
    options = with_labels(replace(options, limits=limits or options.limits), labels)
    if (labels := options.labels) and series is None:
        raise InputError(
            f"ids are grouped by columns of the series, and there is no series with {listed(labels)}", "/by"
        )
    dataset = read(series, events, options) if read else read_dataset(series, events, options, spare_good_ids)
    if not is_trained(card):
        card = card_for(card, dataset, options.covariates, planned, horizon, options.step, labels)
        if options.cumulative:
            card["request"]["cumulative"] = list(options.cumulative)
    if given.get("keep_all") and "/forecast" in card["routes"] and not options.as_format_1:
        card = card | {"request": card.get("request", {}) | {"keep_all": True}}
    return dataset, card


def with_labels(options: ReadOptions, names: Iterable[str]) -> ReadOptions:
    """So that these columns, which describe an id, are read too."""
    labels = tuple(sorted(set(names) - {"id", *options.static}))
    return replace(options, static=(*options.static, *labels), labels=labels)


def _names(given: object) -> list[str]:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    if isinstance(given, Sequence):
        return [str(name) for name in given]
    raise InputError("--planned must be a list of event types")
