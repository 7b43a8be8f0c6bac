"""Cards, which tell what a model takes. Request bodies are made by them, for a model here or on a service."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from eventcast import limits
from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.data.spec import Spec
from eventcast.data.step import Step
from eventcast.data.usual import most_context, natural_window, step_of_log
from eventcast.errors import InputError, Notice, listed
from eventcast.forecasters import FAMILIES

RUNS_ON = 2  # rows by which a column outlasts another before it looks known in advance


def described(spec: Spec) -> Json:
    """The part of a card that tells what a model takes."""
    return {
        "description": spec.description,
        "step": spec.step,
        "context": spec.context,
        "horizon": spec.horizon,
        "timezone": spec.timezone,
        "numbered": spec.numbered,
        "variables": list(spec.variable_names),
        "covariates": list(spec.covariate_names),
        "past_covariates": list(spec.past_covariate_names),
        "static": list(spec.static_names),
        "categories": {name: list(column.categories) for name, column in spec.text_columns.items()},
        "cumulative": [variable.name for variable in spec.variables if variable.cumulative],
        "units": {column.name: column.unit for column in (*spec.variables, *spec.inputs) if column.unit},
        "event_types": list(spec.type_names),
        "planned_types": list(spec.planned_types),
        "lasting_types": list(spec.lasting_types),
        "holidays": spec.holidays.code if spec.holidays else None,
        "reading": copy.deepcopy(spec.reading),
    }


def untrained_card(description: str) -> Json:
    blank = Spec(step="1", context=limits.CONTEXT, horizon=1, reading={}, description=description)
    return described(blank) | {"step": None, "horizon": None}


def untrained_example(name: str) -> Json:
    sales = [round(100 + day / 2 + 20 * (day % 7 > 4) + 5 * math.sin(day * day)) for day in range(56)]
    return {"model": name, "step": "1d", "series": {"start": "2024-01-01", "values": {"sales": sales}}}


def is_trained(card: Json) -> bool:
    """Any other model takes its step and its columns from the data, and `card_for` fills them in."""
    return card["family"] in FAMILIES


def card_for(
    card: Json,
    dataset: Dataset,
    covariates: Sequence[str] = (),
    planned: Sequence[str] = (),
    horizon: int | None = None,
    step: str | None = None,
    unused: Sequence[str] = (),
) -> Json:
    """As if a model had been trained on `dataset`. `request` holds the fields that its bodies need besides.

    `step` is for a log alone, since a series was read on its own.
    """
    for role, wanted, present in (
        ("covariates", covariates, dataset.columns),
        ("planned", planned, dataset.event_types),
    ):
        if missing := [name for name in wanted if name not in present]:
            raise InputError(f"--{role} names {listed(missing)}, but the data has only {listed(present)}")
    texts = next((history.series.categories for history in dataset.histories if history.series), {})
    columns = [name for name in dataset.columns if name not in unused]
    known = [name for name in columns if name in covariates or name in texts]
    variables = [name for name in columns if name not in known]
    if known and not variables:
        raise InputError("every column is a covariate or text, which leaves nothing to forecast")
    _warn_of_columns_that_run_on(dataset, variables)
    dataset.expect_plans(planned)

    clock = dataset.clock
    spacing = dataset.step or (Step.parse(step) if step else _step_of_logs(dataset))
    horizon = horizon or natural_window(spacing, clock.numbered)[1]
    request = {
        "model": card["name"],
        "step": spacing.describe(clock),
        "horizon": horizon,
        "planned_types": list(planned),
    } | ({"timezone": clock.timezone} if clock.timezone else {})
    # A type that only other ids have had may come to this one too.
    if (unplanned := [name for name in dataset.event_types if name not in planned]) and len(
        dataset.event_types
    ) <= limits.EVENT_TYPES:
        request["event_types"] = unplanned
    starts = [history.events.times.item(0) for history in dataset.histories if len(history.events)]
    return card | {
        "step": str(spacing),
        "context": most_context(clock, spacing, horizon),
        "horizon": horizon,
        "timezone": clock.timezone,
        "numbered": clock.numbered,
        "variables": variables,
        "covariates": known,
        "event_types": list(dataset.event_types),
        "planned_types": list(planned),
        "lasting_types": _lasting_types(dataset),
        "log_start": min(starts, default=0),
        "request": request,
    }


def _lasting_types(dataset: Dataset) -> list[str]:
    logs = (history.events for history in dataset.histories)
    return sorted({log.names[code] for log in logs for code in set(log.codes[log.ends > log.times].tolist())})


def _step_of_logs(dataset: Dataset) -> Step:
    logs = [history.events for history in dataset.histories if len(history.events)]
    if not (span := sum(float(np.ptp(log.times)) for log in logs)):
        raise InputError("the events are all at one time, or there are none; a forecast needs a longer log")
    return step_of_log(span, sum(map(len, logs)), dataset.clock.numbered)


def _warn_of_columns_that_run_on(dataset: Dataset, variables: list[str]) -> None:
    series = next((history.series for history in dataset.histories if history.series), None)
    if series is None:
        return
    unfilled = (~np.isnan(series.columns(variables)))[::-1].argmax(axis=0)
    longer = [name for name, rows in zip(variables, unfilled, strict=True) if rows <= unfilled.max() - RUNS_ON]
    if longer:
        message = (
            f"{listed(longer)} runs on after {listed([variables[unfilled.argmax()]])}, so the forecast starts later"
        )
        dataset.notices.append(Notice("columns_run_on", f"{message}; name what is known in advance with --covariates"))
