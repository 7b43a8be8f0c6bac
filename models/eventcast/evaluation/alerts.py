"""How an alert on an event's chance would have done: what it catches, how early, and how often it cries wolf."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import DAY, HOUR
from eventcast.data.spec import Spec
from eventcast.errors import InputError, listed, quoted

USUAL_CHANCES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
MONTH = DAY * 365.2425 / 12
Alerts = dict[str, tuple[float, ...]]  # by event type, the chances to try


def alerts_from(given: object, spec: Spec) -> Alerts:
    """From `TYPE=CHANCE,...` or a bare `TYPE`, a list of those, or a mapping of types to chances."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = map(str, given if isinstance(given, list | tuple) else [given])
        pairs = [text.rsplit("=", 1) if "=" in text and text not in spec.type_codes else (text, None) for text in texts]
    alerts: Alerts = {}
    for name, chances in pairs:
        if name not in spec.forecast_types:
            raise InputError(
                f"--alert names {quoted(str(name))}, but the model forecasts {listed(spec.forecast_types)}"
            )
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
        if on.any():
            latest = checks.origins[on].searchsorted(checks.events) - 1
            self.caught += int(((latest >= 0) & (checks.ends[on][latest] >= checks.events)).sum())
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
