"""`auto` for files and frames: a card that is filled in from the data, by which request bodies are made."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.data.step import Step
from eventcast.data.usual import natural_window, step_of_log
from eventcast.errors import InputError, Notice, listed
from eventcast.forecasters.auto.spec import most_context

AUTO = "auto"
RUNS_ON = 2  # rows by which a column outlasts another before it looks known in advance


def is_auto(card: Json) -> bool:
    return bool(card["family"] == AUTO)


def card_for(
    card: Json,
    dataset: Dataset,
    covariates: Sequence[str] = (),
    planned: Sequence[str] = (),
    horizon: int | None = None,
    step: str | None = None,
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
    known = [name for name in dataset.columns if name in covariates or name in texts]
    variables = [name for name in dataset.columns if name not in known]
    if known and not variables:
        raise InputError("every column is a covariate or text, which leaves nothing to forecast")
    _warn_of_columns_that_run_on(dataset, variables)

    clock = dataset.clock
    spacing = dataset.step or (Step.parse(step) if step else _step_of_logs(dataset))
    horizon = horizon or natural_window(spacing, clock.numbered)[1]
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
        "request": {"model": AUTO, "step": spacing.describe(clock), "horizon": horizon, "planned_types": list(planned)},
    }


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
