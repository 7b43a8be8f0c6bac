"""A backtest, from a data set to its summary."""

from dataclasses import asdict, dataclass, replace

from eventcast.arrays import Json
from eventcast.bundle.manifest import id_digest
from eventcast.data.dataset import Dataset
from eventcast.data.times import format_time
from eventcast.engine.engine import Engine
from eventcast.errors import InputError, Notice, listed
from eventcast.evaluation.alerts import alerts_from, backtest_alerts
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.forecasts import backtest_forecasts
from eventcast.evaluation.next_events import backtest_next_events
from eventcast.evaluation.plan import NothingToScoreError, Outcome, Plan, Progress


@dataclass(frozen=True)
class Backtest:
    summary: Json
    outcome: Outcome


def backtest(
    engine: Engine,
    dataset: Dataset,
    start: int | None = None,
    until: int | None = None,
    stride: int | None = None,
    progress: Progress = lambda _done, _total: None,
    alert: object = None,
) -> Backtest:
    """With no `start`, begin where training ended, if the data reaches beyond that. `alerts_from` reads `alert`."""
    if engine.spec.variables and not dataset.columns:
        raise InputError(f"this model needs --series with {listed(engine.spec.variable_names)}")
    if start is not None and until is not None and start >= until:
        raise InputError("--from must be before --until")
    ends = training_ends(engine, dataset)
    alerts = alerts_from(alert, engine, dataset) if alert else {}
    plan = Plan([start] * len(ends), until, stride, progress=progress, alerts=alerts)
    try:
        result = carry_out(engine, dataset, replace(plan, starts=ends) if start is None else plan)
    except NothingToScoreError as error:
        if start is not None or all(end is None for end in ends):
            raise NothingToScoreError(f"{error}; {_extent(dataset)}") from None
        result = carry_out(engine, dataset, plan)
    notices = _overlap(dataset, ends, result.outcome) + dataset.notices
    return replace(result, summary=result.summary | {"warnings": [*map(asdict, notices), *result.summary["warnings"]]})


def carry_out(engine: Engine, dataset: Dataset, plan: Plan) -> Backtest:
    asker = Asker(engine, plan)
    if "/forecast" in engine.routes:
        outcome = backtest_forecasts(asker, dataset, plan)
    else:
        outcome = backtest_next_events(asker, dataset, plan)
    summary = {
        "windows": len(outcome.origins),
        "ids": len({owner for owner, _ in outcome.origins}),
        "from": _written(min(origin for _, origin in outcome.origins), dataset),
        "until": _written(outcome.end, dataset),
        "horizon": outcome.horizon,
        "stride": outcome.stride,
        "scores": outcome.scores,
        "warnings": [asdict(notice) for notice in outcome.notices + asker.notices()],
    }
    if plan.alerts:
        summary["alerts"] = backtest_alerts(engine, dataset, plan, outcome.stride or 1)
    return Backtest(summary, outcome)


def training_ends(engine: Engine, dataset: Dataset) -> list[int | None]:
    """None for an id that the model never saw. Where one side has no ids and the other has one, they are the same."""
    ends = engine.manifest.trained_until
    ids = [history.id for history in dataset.histories]
    if len(ends) == len(ids) == 1 and (ids[0] is None or id_digest(None) in ends):
        return [*ends.values()]
    return [ends.get(id_digest(series_id)) for series_id in ids]


def _overlap(dataset: Dataset, ends: list[int | None], outcome: Outcome) -> list[Notice]:
    inside = [end for owner, origin in outcome.origins if (end := ends[owner]) is not None and origin < end]
    if not inside:
        return []
    message = (
        f"{len(inside):,} of {len(outcome.origins):,} windows begin before training ended, at "
        f"{_written(max(inside), dataset)}, so these scores flatter the model; test it on later data"
    )
    return [Notice("training_period", message)]


def _extent(dataset: Dataset) -> str:
    times = [history.series.times if history.series else history.events.times for history in dataset.histories]
    if not (edges := [int(edge) for each in times if len(each) for edge in each[[0, -1]]]):
        return "the data is empty"
    return f"the data runs from {_written(min(edges), dataset)} to {_written(max(edges), dataset)}"


def _written(instant: int, dataset: Dataset) -> str | float:
    return format_time(instant, dataset.clock, dataset.clock.timezone is not None)
