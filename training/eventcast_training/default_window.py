"""The context and the horizon, where the user names none."""

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats
from eventcast.data.clock import DAY, HOUR
from eventcast.data.dataset import Dataset
from eventcast.data.step import Step
from eventcast.data.usual import natural_window
from eventcast.errors import Notice
from eventcast_training.options import TrainOptions

EVENTS_OF_CONTEXT = 64  # for the families that go from event to event, and have no horizon
# Two years, and some weeks around the same time in the first of them.
DAYS_OF_CONTEXT = 112 * 7
WEEKS_OF_CONTEXT = 160
DAYS_OF_HOURLY_CONTEXT = 28
# Monthly and longer steps are few, and a trend or a season takes many years to pin down.
YEARS_OF_CONTEXT = 10
FEWEST_LONG_STEPS = 48
ROOM_TO_GROW = 1.5  # a short history gets longer while its model is served


def default_window(dataset: Dataset, options: TrainOptions, step: Step, rows: Floats) -> tuple[int, int]:
    """`rows` is the length of each history."""
    recent, natural_horizon = natural_window(step, dataset.clock.numbered)
    # Short data gets a short horizon. Many short histories can each spare more than one long one.
    room = min(np.median(rows), rows.sum() / 3)
    horizon = options.horizon or int(np.clip(room / 6, 1, natural_horizon))
    if options.horizon is None and horizon < natural_horizon:
        message = f"with so little data the horizon is {horizon} steps, not the usual {natural_horizon}"
        dataset.notices.append(Notice("horizon_shortened", f"{message}; --horizon sets it"))
    if dataset.columns:
        wanted, available = max(recent, _long_context(step)), round(ROOM_TO_GROW * rows.max())
    else:
        wanted, available = recent, room / 2
    context = int(np.clip(available, 2, min(max(wanted, 3 * horizon), limits.CONTEXT)))
    return options.context or context, horizon


def usual_history(rows: Floats, context: int) -> int:
    """The median number of steps that an origin in training has behind it."""
    lengths = np.maximum(np.rint(rows), 1).astype(np.int64)
    histories_by_length = np.bincount(np.minimum(lengths, context))
    origins_by_length = histories_by_length[::-1].cumsum()[::-1][1:]
    return min(int(np.searchsorted(origins_by_length.cumsum(), lengths.sum() / 2)) + 1, context)


def _long_context(step: Step) -> int:
    """Enough of a series to see the same time last year and the year before. Under a day, several weeks."""
    if step.unit == "month":
        return max(12 * YEARS_OF_CONTEXT // step.count, FEWEST_LONG_STEPS)
    if step.length < DAY:
        return round(DAYS_OF_HOURLY_CONTEXT * DAY / max(step.length, HOUR)) if step.length >= HOUR / 2 else 0
    days = DAYS_OF_CONTEXT if step.length < 7 * DAY else 7 * WEEKS_OF_CONTEXT
    return round(days * DAY / step.length)
