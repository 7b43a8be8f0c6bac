"""`auto` in a backtest, which needs to know the step, the columns and the event types before it asks anything."""

from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.data.spec import EventType, Spec, Variable
from eventcast.engine.cards import card_for
from eventcast.engine.engine import Engine
from eventcast.errors import InputError

LEAST_HORIZONS = 3  # of history before the first origin, and at least half of what a usual id has


class ForData(Engine):
    """With the card that `read_for` gave. Each request is still answered from its own history alone."""

    def __init__(self, engine: Engine, card: Json, dataset: Dataset, holidays: str | None = None) -> None:
        vars(self).update(vars(engine))
        if not 1 <= card["horizon"] <= limits.HORIZON:
            raise InputError(f"--horizon must be from 1 to {limits.HORIZON:,}; found {card['horizon']:,}")
        if (types := len(card["event_types"])) > limits.EVENT_TYPES:
            raise InputError(f"auto is backtested on up to {limits.EVENT_TYPES} event types, and the log has {types:,}")
        self._card = card | {"request": card["request"] | ({"holidays": holidays} if holidays else {})}
        self._spec = _spec_of(card, dataset)

    @property
    def card(self) -> Json:
        return self._card

    @property
    def spec(self) -> Spec:
        return self._spec


def in_place_of(name: str, model: Engine, dataset: Dataset) -> ForData:
    """Told what `model` knows of its data: the step, the horizon, the holidays and the role of each column and type."""
    engine, theirs = Engine(name), model.card
    planned = [kind for kind in theirs["planned_types"] if kind in dataset.event_types]
    covariates = [column for column in theirs["covariates"] if column in dataset.columns]
    unused = [column for column in dataset.columns if column not in (*theirs["variables"], *covariates)]
    dataset = replace(dataset, notices=[])
    card = card_for(engine.card, dataset, covariates, planned, theirs["horizon"], theirs["step"], unused)
    if meters := [variable.name for variable in model.spec.variables if variable.cumulative]:
        card["request"]["cumulative"] = meters
    return ForData(engine, card, dataset, theirs["holidays"] or theirs.get("request", {}).get("holidays"))


def refuse_for_trained(**given: object) -> None:
    if names := [name for name, value in given.items() if value is not None]:
        raise InputError(f"--{names[0]} is for auto; a trained model remembers its own, so leave it out")


def _spec_of(card: Json, dataset: Dataset) -> Spec:
    """It has no statistics, since no forecast goes by it."""
    meters, planned = card["request"].get("cumulative", ()), card["planned_types"]
    spec = Spec(
        **{name: card[name] for name in ("timezone", "numbered", "step", "context", "horizon")},
        variables=tuple(
            Variable(name=name, mean=0, spread=1, lowest=0, highest=0, cumulative=name in meters)
            for name in card["variables"]
        ),
        event_types=tuple(
            EventType(name=name, count=0, planned=name in planned, lasts=name in card["lasting_types"])
            for name in sorted(card["event_types"], key=lambda name: (name in planned, name))
        ),
        reading=dataset.reading,
    )
    rows = [
        len(history.series.values) if history.series else np.ptp(history.events.times) / spec.spacing.length
        for history in dataset.histories
        if history.series or len(history.events)
    ]
    least = LEAST_HORIZONS * spec.horizon
    return spec.changed(usual_history=max(min(int(np.median(rows or [0])) // 2, spec.context), least))
