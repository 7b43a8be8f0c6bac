"""The step and the window that suit data, where the user names none."""

from eventcast.data.calendar import seasons_for
from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.data.step import Step

DENSE = 5  # events a step, from which a log counts as dense
LONGEST_CONTEXT = 4200  # of a model with no training
QUIET_LOG = 5000  # events. Such a model is given that many, though they reach back beyond its usual context
_LADDER = "1ms 10ms 100ms 1s 10s 1min 5min 15min 1h 6h 1d 1w 1mo"
_ROUND_STEPS = [Step.parse(text) for text in _LADDER.split()]


def step_of_log(span: float, count: int, numbered: bool) -> Step:
    """The shortest round step with five events, if the log is long enough for it; else one with an event or so."""
    if numbered:
        return Step.parse("1")
    gap = span / count
    dense = next((step for step in _ROUND_STEPS if step.length >= DENSE * gap), _ROUND_STEPS[-1])
    if dense.length <= 6 * HOUR and span / dense.length >= 200:
        return dense
    return next((step for step in reversed(_ROUND_STEPS) if step.length <= gap / 2), _ROUND_STEPS[0])


def natural_window(step: Step, numbered: bool) -> tuple[int, int]:
    """The recent past and the horizon, in steps."""
    if step.unit == "month":
        year = max(12 // step.count, 4)
        return 3 * year, year
    if step.unit == "business_day":
        return 60, 10
    if step.unit == "day":
        return (84, 14) if step.count < 7 else (104, 13)
    per_day = round(DAY / step.length)
    if numbered or not 1 < per_day <= 288:
        return 168, 24
    return (7 if per_day <= 48 else 2) * per_day, min(max(per_day, 8), 24)


def context_for(seasons: tuple[float, ...], horizon: int) -> int:
    """For a forecaster that is fitted to one history: the rows beyond which more is of little use."""
    longest = max(seasons, default=0)
    cycles = 8 if longest < 200 else 3
    return int(min(max(512, cycles * longest, 4 * horizon), LONGEST_CONTEXT))


def most_context(clock: Clock, step: Step, horizon: int) -> int:
    """That a model with no training takes. Step numbers do not tell how long a cycle is, so they get more."""
    return max(context_for(seasons_for(clock, step), horizon), 1500 if clock.numbered else 0)
