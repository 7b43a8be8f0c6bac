"""A backtest, from a data set to its summary."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Protocol, runtime_checkable

from eventcast.arrays import Json
from eventcast.bundle.manifest import id_digest
from eventcast.data.dataset import Dataset
from eventcast.data.times import format_time
from eventcast.engine.engine import Engine
from eventcast.errors import InputError, Notice, listed
from eventcast.evaluation.alerts import alerts_from, backtest_alerts
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.baselines.markov import CHAIN
from eventcast.evaluation.comparison import RELATED_HORIZONS
from eventcast.evaluation.forecasts import backtest_forecasts
from eventcast.evaluation.next_events import backtest_next_events
from eventcast.evaluation.parts import EventPart, SeriesPart
from eventcast.evaluation.plan import NothingToScoreError, Outcome, Plan, Progress, Rival
from eventcast.evaluation.rows import AGAINST, BASELINE, columns_of, group_names, groups_of, paired_scores

PRETRAINED_EFFORT = 0.1  # of the usual number of windows, since each takes a hundred times as long
BASELINE_NAMES = {
    "series": SeriesPart.baseline,
    "events": EventPart.baseline,
    "count": EventPart.baseline,
    "next_event": CHAIN,
}


@runtime_checkable
class Elsewhere(Protocol):
    """A data set whose histories lie on other machines."""

    def prepared(self, engine: Engine, plan: Plan) -> tuple[Plan, int | None, Asker]:
        """Fetches those to be scored. Gives a plan with just their windows, its true stride, and who to ask."""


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
    *,
    rival: Rival | None = None,
    by: Sequence[str] = (),
    keeps_rows: bool = False,
    spans: Sequence[Json] = (),
    totals_by: Sequence[Sequence[str]] = (),
) -> Backtest:
    """With no `start`, begin where training ended, if the data reaches beyond that: the later training, of two.

    `alerts_from` reads `alert`.
    """
    by = group_names(by, engine.spec.static_names)
    if engine.spec.variables and not dataset.columns:
        raise InputError(f"this model needs --series with {listed(engine.spec.variable_names)}")
    if start is not None and until is not None and start >= until:
        raise InputError("--from must be before --until")
    if (spans or totals_by) and "/forecast" not in engine.routes:
        raise InputError("--spans and --totals-by need a model that forecasts, and this one tells the next event")
    if totals_by and isinstance(dataset, Elsewhere):
        raise InputError("--totals-by is about all the ids at once, so it does not go with --cluster")
    ends = training_ends(engine, dataset)
    alerts = alerts_from(alert, engine, dataset) if alert else {}
    plan = Plan([start] * len(ends), until, stride, progress=progress, alerts=alerts, keeps_rows=keeps_rows)
    plan = replace(plan, spans=spans, totals_by=totals_by, effort=PRETRAINED_EFFORT if engine.pretrained else 1.0)
    both = zip(ends, rival.training_ends(dataset) if rival else ends, strict=True)
    later = [max((end for end in pair if end is not None), default=None) for pair in both]
    try:
        result = carry_out(engine, dataset, replace(plan, starts=later) if start is None else plan, rival, by)
    except NothingToScoreError as error:
        if start is not None or all(end is None for end in later):
            raise NothingToScoreError(f"{error}; {_extent(dataset)}") from None
        result = carry_out(engine, dataset, plan, rival, by)
    notices = overlap(dataset, ends, result.outcome) + dataset.notices
    return replace(result, summary=result.summary | {"warnings": [*map(asdict, notices), *result.summary["warnings"]]})


def carry_out(
    engine: Engine, dataset: Dataset, plan: Plan, rival: Rival | None = None, by: Sequence[str] = ()
) -> Backtest:
    whole = plan  # an alert is checked all the time, and not just where a rival has forecasts
    if rival or by:
        plan = replace(rival.narrowed(plan) if rival else plan, keeps_rows=True)
    outcome, asker = _scored(engine, dataset, plan)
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
        summary["alerts"] = backtest_alerts(engine, dataset, whole, outcome.stride or 1)
    result = Backtest(summary, outcome)
    return _argued(result, engine, dataset, plan, rival, by) if rival or by else result


def _scored(engine: Engine, dataset: Dataset, plan: Plan) -> tuple[Outcome, Asker]:
    score = backtest_forecasts if "/forecast" in engine.routes else backtest_next_events
    if not isinstance(dataset, Elsewhere):
        asker = Asker(engine, plan)
        return score(asker, dataset, plan), asker
    chosen, stride, asker = dataset.prepared(engine, plan)
    outcome = score(asker, dataset, chosen)
    notices = outcome.notices
    if chosen.horizon != plan.horizon:  # so it is the period that is short, and no rival
        why = "are forecast by both sides", "fit in the period"
        notices = [replace(notice, message=notice.message.replace(*why)) for notice in notices]
    return replace(outcome, stride=stride, notices=notices), asker


def _argued(
    result: Backtest, engine: Engine, dataset: Dataset, plan: Plan, rival: Rival | None, by: Sequence[str]
) -> Backtest:
    """With the summary's `against` and `by`."""
    summary, rows, horizon = dict(result.summary), result.outcome.rows, result.outcome.horizon
    if rows is None or rows.empty:
        raise NothingToScoreError("nothing that the model forecasts is in the period's data")
    reach, notices = RELATED_HORIZONS * (horizon or 0) * engine.spec.spacing.length, list[Notice]()
    sides = {"scores": (BASELINE, BASELINE_NAMES)}
    if rival:
        rows, notices = rival.joined(rows, plan, horizon)
        sides["against"] = AGAINST, dict.fromkeys(BASELINE_NAMES, rival.name)
        if not (scores := paired_scores(columns_of(rows), *sides["against"], reach)):
            raise NothingToScoreError(f"{rival.name} forecasts nothing that the model does, at the times scored")
        shared = rows.filter(like=AGAINST).notna().any(axis=1)
        comparable = rows.groupby(["part", "name"]).ngroup()
        offered = int(comparable.isin(comparable[shared]).sum())
        summary["against"] = {"name": rival.name, "rows": int(shared.sum()), "of": offered, "scores": scores}
    for name in by:
        summary.setdefault("by", {})[name] = groups = {
            label: {key: paired_scores(group, *side, reach) for key, side in sides.items()}
            for label, group in groups_of(rows, name, dataset)
        }
        if not groups:
            notices.append(Notice("no_groups", f"nothing that this model forecasts can be split by {name}"))
    summary["warnings"] = [*summary["warnings"], *map(asdict, notices)]
    return Backtest(summary, replace(result.outcome, rows=rows))


def training_ends(engine: Engine, dataset: Dataset) -> list[int | None]:
    """None for an id that the model never saw. Where one side has no ids and the other has one, they are the same."""
    ends = engine.manifest.trained_until if engine.bundle else {}
    ids = [history.id for history in dataset.histories]
    if len(ends) == len(ids) == 1 and (ids[0] is None or id_digest(None) in ends):
        return [*ends.values()]
    return [ends.get(id_digest(series_id)) for series_id in ids]


def overlap(dataset: Dataset, ends: list[int | None], outcome: Outcome, model: str = "the model") -> list[Notice]:
    inside = [end for owner, origin in outcome.origins if (end := ends[owner]) is not None and origin < end]
    if not inside:
        return []
    message = (
        f"{len(inside):,} of {len(outcome.origins):,} windows begin before training ended, at "
        f"{_written(max(inside), dataset)}, so these scores flatter {model}; test it on later data"
    )
    return [Notice("training_period", message)]


def _extent(dataset: Dataset) -> str:
    times = [history.series.times if history.series else history.events.times for history in dataset.histories]
    if not (edges := [int(edge) for each in times if len(each) for edge in each[[0, -1]]]):
        return "the data is empty"
    return f"the data runs from {_written(min(edges), dataset)} to {_written(max(edges), dataset)}"


def _written(instant: int, dataset: Dataset) -> str | float:
    return format_time(instant, dataset.clock, dataset.clock.timezone is not None)
