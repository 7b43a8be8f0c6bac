"""Times of the week, numbered from Monday's midnight."""

from eventcast.arrays import Ints
from eventcast.data.clock import DAY, HOUR, MINUTE
from eventcast.data.grid import Grid

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FINEST = 15 * MINUTE
_FIRST_MONDAY = 4 * DAY  # 1970-01-05


def has_week(grid: Grid) -> bool:
    return not grid.clock.numbered and grid.step.length < 7 * DAY


def week_slots(grid: Grid, rows: Ints) -> Ints:
    """The day of the week for daily steps; for shorter ones the hour of the week, or its quarter of an hour."""
    return (grid.clock.wall(grid.times(rows)) - _FIRST_MONDAY) % (7 * DAY) // _slot_length(grid)


def slot_name(grid: Grid, slot: int) -> str:
    day, time = divmod(slot * _slot_length(grid), DAY)
    if _slot_length(grid) == DAY:
        return WEEKDAYS[day]
    return f"{WEEKDAYS[day]} {time // HOUR:02}:{time % HOUR // MINUTE:02}"


def _slot_length(grid: Grid) -> int:
    if grid.step.length >= DAY:
        return DAY
    return HOUR if grid.step.length >= HOUR else _FINEST
