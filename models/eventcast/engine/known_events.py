"""Which of a /forecast request's events a model is shown."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Bools
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.errors import Notice


def known_events(
    spec: Spec, grid: Grid, origin: int, past: EventLog, planned: EventLog, origin_given: bool, notices: list[Notice]
) -> EventLog:
    """Those in the context up to `origin`, and the planned ones after it. `grid` is the window's."""
    last_row = spec.context - 1
    rows = np.array([-1, last_row, last_row + 1, last_row + spec.horizon, last_row + spec.horizon + 1])
    start, last_step, next_step, end, after_end = grid.times(rows).tolist()
    late = past.times > origin
    early = planned.times <= origin
    if spec.planned_types and not spec.is_format_1:
        # A period that is timed by its start runs on until the next step. So do the last row of the history, whose
        # events may be in either list, and the last row of the horizon.
        late &= (past.times >= next_step) | (past.codes < len(spec.forecast_types))
        early &= planned.ends <= last_step
        end = after_end - 1
    if count := np.count_nonzero(late):
        notices.append(Notice("after_origin", f"ignored {count} events after the origin{_remedy(spec, origin_given)}"))
        past = past[~late]
    if count := np.count_nonzero(early):
        message = f"ignored {count} planned events that are not after the origin; past ones go in `events`"
        notices.append(Notice("planned_in_past", message))
        planned = planned[~early]
    if spec.lasting_types:
        # Nobody knows at the origin how long an unplanned event will go on.
        unplanned = past.codes < len(spec.forecast_types)
        past = replace(past, ends=np.where(unplanned, np.minimum(past.ends, origin), past.ends))
        return _joined(past.during(start, end), planned.during(start, end))
    return _joined(past.between(start, end), planned.between(start, end))


def _remedy(spec: Spec, origin_given: bool) -> str:
    remedy = "; events known in advance go in `planned_events`" if spec.planned_types else ""
    if origin_given or spec.is_format_1:
        return remedy
    return f"; to count them, set `origin` to the time up to which the log is complete{remedy}"


def _joined(past: EventLog, planned: EventLog) -> EventLog:
    """An event that is in both lists counts once, as planned."""
    if not len(planned):
        return past
    if len(past) and past.times[-1] >= planned.times[0]:
        past = past[~_is_among(past, planned)]
    both = EventLog.joined([past, planned])
    return EventLog.sorted(both.times, both.codes, both.values, both.names, both.ends)


def _is_among(events: EventLog, others: EventLog) -> Bools:
    keys = set(zip(others.times.tolist(), others.codes.tolist(), strict=True))
    return np.array([key in keys for key in zip(events.times.tolist(), events.codes.tolist(), strict=True)], bool)
