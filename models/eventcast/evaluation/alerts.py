"""How an alert on an event's chance would have done: what it catches, how early, and how often it is wrong."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from eventcast.arrays import Bools, Floats, Ints, Json
from eventcast.data.clock import DAY, HOUR
from eventcast.data.dataset import Dataset
from eventcast.data.spec import Spec
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import Engine
from eventcast.errors import InputError, listed, quoted
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.plan import Plan
from eventcast.evaluation.windows import Window, windows_of

USUAL_CHANCES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
CHECKS_A_HORIZON = 4  # at the least, unless a stride is given
REQUEST = {"quantiles": [0.5], "min_probability": 1.0, "resolution": 1}
MONTH = DAY * 365.2425 / 12
Alerts = dict[str, tuple[float, ...]]  # by event type, the chances to try


def alerts_from(given: object, engine: Engine, dataset: Dataset) -> Alerts:
    """From `TYPE=CHANCE,...` or a bare `TYPE`, a list of those, or a mapping of types to chances."""
    spec = engine.spec
    if "/forecast" not in engine.routes or not engine.forecaster.capabilities.events:
        raise InputError(f"--alert needs a model that forecasts events, and {quoted(engine.name)} does not")
    derived = {name for jump in spec.jumps for name in (jump.up, jump.down)}
    if isinstance(given, Mapping):
        pairs: list[Sequence[Any]] = list(given.items())
    else:
        texts = map(str, given if isinstance(given, list | tuple) else [given])
        pairs = [text.rsplit("=", 1) if "=" in text and text not in spec.type_codes else (text, None) for text in texts]
    alerts: Alerts = {}
    for name, chances in pairs:
        if name not in spec.forecast_types:
            raise InputError(
                f"--alert names {quoted(str(name))}, but the model forecasts {listed(spec.forecast_types)}"
            )
        if not dataset.event_types and name not in derived:
            raise InputError(f"--alert needs --events, which tell when {quoted(name)} came")
        alerts[name] = tuple(sorted({*alerts.get(name, ()), *_chances(chances)}))
    return alerts


def _chances(given: object) -> Sequence[float]:
    if given is None:
        return USUAL_CHANCES
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    try:
        chances = [float(part) if isinstance(part, str | Real) else math.nan for part in parts]
    except ValueError:
        chances = []
    if not chances or not all(0 < chance < 1 for chance in chances):
        raise InputError(f"--alert needs chances between 0 and 1, such as 0.3; found {quoted(str(given))}")
    return chances


@dataclass(frozen=True)
class Checks:
    """One id's forecasts of one type, in time order, and the events that came within their horizons."""

    origins: Ints
    ends: Ints  # of the horizons
    chances: Floats
    events: Ints

    @property
    def spans(self) -> Ints:
        """The time that each check stands for: until the next, or the end of its horizon."""
        return np.minimum(np.append(self.origins[1:], self.ends[-1]), self.ends) - self.origins

    def foreseeable(self, chosen: Bools) -> Bools:
        """Which events lie in the horizon of one of these checks."""
        ends = np.append(np.iinfo(np.int64).min, self.ends[chosen])
        found: Bools = ends[self.origins[chosen].searchsorted(self.events)] >= self.events
        return found


@dataclass
class _Record:
    warnings: list[int] = field(default_factory=list)  # of each alert that came true
    false_alarms: int = 0
    caught: int = 0
    time_on: int = 0

    def add(self, checks: Checks, chance: float) -> None:
        """An alert stands until an event comes or its horizon ends. If the chance is still high, another is raised.

        Otherwise an alert that is always on would never be wrong.
        """
        on = checks.chances >= chance
        passed = checks.events.searchsorted(checks.origins, "right")  # the events that each check knows of
        standing_until, since = -math.inf, 0
        for index in np.flatnonzero(on).tolist():
            origin, end = int(checks.origins[index]), int(checks.ends[index])
            before = index - 1
            if not (index and on[before] and passed[before] == passed[index] and checks.ends[before] >= origin):
                since = origin  # a warning counts from when the alert went on, or from the first check after an event
            if origin < standing_until:
                continue
            following = checks.events[passed[index] :][:1].tolist()
            if following and following[0] <= end:
                self.warnings.append(following[0] - since)
                standing_until = following[0]
            else:
                self.false_alarms += 1
                standing_until = end
        self.caught += int(checks.foreseeable(on).sum())
        self.time_on += int(checks.spans[on].sum())


def score_alert(ids: Sequence[Checks], chance: float, spec: Spec) -> Json:
    """A share of nothing is None, as are hours and months on a clock of step numbers."""
    record = _Record()
    for checks in ids:
        record.add(checks, chance)
    events, watched = sum(len(checks.events) for checks in ids), sum(int(checks.spans.sum()) for checks in ids)
    alerts = len(record.warnings) + record.false_alarms
    warning = float(np.median(record.warnings)) if record.warnings else None
    return {
        "chance": chance,
        "events": events,
        "caught": record.caught,
        "alerts": alerts,
        "false_alarms": record.false_alarms,
        "precision": len(record.warnings) / alerts if alerts else None,
        "recall": record.caught / events if events else None,
        "false_alarms_a_month": None if spec.numbered else record.false_alarms * len(ids) * MONTH / watched,
        "warning_hours": None if warning is None or spec.numbered else warning / HOUR,
        "warning_steps": None if warning is None else warning / spec.spacing.length,
        "time_on": record.time_on / watched,
    }


def backtest_alerts(engine: Engine, dataset: Dataset, plan: Plan, scored_stride: int) -> Json:
    """On forecasts of their own, since an alert that is checked as seldom as the scores need would miss events."""
    spec, card, asker = engine.spec, engine.card, Asker(engine.stacking(), plan)
    stride = plan.stride or min(scored_stride, max(spec.horizon // CHECKS_A_HORIZON, 1))
    windows, _ = windows_of(engine, dataset, replace(plan, stride=stride))
    fields = REQUEST | {"horizon": windows[0].horizon}
    answered: dict[int, list[tuple[Window, list[float]]]] = {}
    for batch in asker.batches(windows):
        bodies = [forecast_body(card, dataset.clock, dataset.histories[w.owner], w.origin) | fields for w in batch]
        for window, reply in zip(batch, asker.ask("/forecast", bodies), strict=True):
            if reply is not None:
                chances = [reply["counts"][name]["at_least_one"] for name in plan.alerts]
                answered.setdefault(window.owner, []).append((window, chances))
    if not answered:
        raise asker.all_refused()
    types = {}
    for place, (name, chances_to_try) in enumerate(plan.alerts.items()):
        ids = [_checks(own, place, spec.type_codes[name]) for own in answered.values()]
        types[name] = [score_alert(ids, chance, spec) for chance in chances_to_try]
    return {"stride": stride, "checks": sum(map(len, answered.values())), "types": types}


def _checks(answered: list[tuple[Window, list[float]]], place: int, code: int) -> Checks:
    origins, ends, chances = zip(*((w.origin, w.edges[-1], found[place]) for w, found in answered), strict=True)
    log = answered[0][0].track.events
    checks = Checks(np.array(origins), np.array(ends), np.array(chances), log.times[log.codes == code])
    return replace(checks, events=checks.events[checks.foreseeable(np.ones(len(origins), bool))])


HEADINGS = ("alert on", "at chance", "precision", "recall", "false alarms a month", "median warning", "time on")


def alert_rows(alerts: Json) -> list[tuple[str, ...]]:
    """Under HEADINGS, for the terminal and the report."""

    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.0%}"

    rows: list[tuple[str, ...]] = []
    for name, scores in alerts["types"].items():
        for score in scores:
            monthly, hours, steps = (score[key] for key in ("false_alarms_a_month", "warning_hours", "warning_steps"))
            false_alarms = f"{score['false_alarms']:,} in all" if monthly is None else _rough(monthly)
            warning = "-" if steps is None else f"{_rough(steps)} steps" if hours is None else _duration(hours)
            shares = share(score["precision"]), share(score["recall"])
            rows.append((name, f"{score['chance']:g}", *shares, false_alarms, warning, share(score["time_on"])))
    return rows


def alert_note(summary: Json) -> str:
    alerts = summary["alerts"]
    events = ", ".join(f"{scores[0]['events']:,} of {quoted(name)}" for name, scores in alerts["types"].items())
    return (
        f"Checked {alerts['checks']:,} times, with a stride of {alerts['stride']:,}, against the events in reach: "
        f"{events}. An alert is false if no event follows within the horizon. False alarms are for all ids together."
    )


def _duration(hours: float) -> str:
    units = {"d": hours / 24 if hours >= 48 else 0, "h": hours, "min": 60 * hours}
    return next((f"{_rough(size)} {unit}" for unit, size in units.items() if size >= 1), f"{_rough(3600 * hours)} s")


def _rough(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
