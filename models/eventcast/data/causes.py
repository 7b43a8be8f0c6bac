"""What could explain an extreme value: an event, a holiday, or a change in another input."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.clock import DAY
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec, Variable

# A cause comes at most this many steps before a row. It may come within a step after: periods are often timed by
# their start.
STEPS_BEFORE = 2
# Events that come all the time explain nothing, unless there are this many times as many as usual.
UNUSUAL_RATE = 2
UNUSUAL_CHANGE = 3  # times the median change


@dataclass(frozen=True)
class Causes:
    """Around the rows of one stretch of a history, for the column called `name`."""

    spec: Spec
    grid: Grid
    events: EventLog
    inputs: tuple[Floats, Floats]  # [T, K] covariates and [T, P] past covariates
    stretch: slice
    name: str

    def explain(self, row: int) -> bool:
        return self._event_near(row) or self._holiday_near(row) or self._input_changed(row)

    def _event_near(self, row: int) -> bool:
        events, types = self.events, len(self.events.names)
        rows = np.array([row - STEPS_BEFORE, row + 1, self.stretch.start, self.stretch.stop])
        after, before, first, last = self.grid.times(rows).tolist()
        near = np.bincount(events.codes[(events.ends > after) & (events.times < before)], minlength=types)
        in_stretch = np.bincount(events.between(first, last).codes, minlength=types)
        usual = in_stretch * (STEPS_BEFORE + 1) / (self.stretch.stop - self.stretch.start)
        return bool((near > UNUSUAL_RATE * usual).any())

    def _holiday_near(self, row: int) -> bool:
        if self.spec.holidays is None:
            return False
        first, last = self.grid.clock.wall(self.grid.times(np.array([row - 1, row + 1]))) // DAY
        return any(first <= day <= last for days in self.spec.holidays.days.values() for day in days)

    def _input_changed(self, row: int) -> bool:
        described = (*self.spec.covariates, *self.spec.past_covariates)
        columns = (*self.inputs[0].T, *self.inputs[1].T)
        pairs = zip(described, columns, strict=True)
        return any(self._changed(variable, column, row) for variable, column in pairs if variable.name != self.name)

    def _changed(self, variable: Variable, column: Floats, row: int) -> bool:
        recent = np.abs(np.diff(column[max(row - STEPS_BEFORE, 0) : row + 1]))
        if variable.categories:
            return bool((recent > 0).any())
        steps = np.abs(np.diff(column[self.stretch]))
        steps = steps[~np.isnan(steps)]
        return bool(steps.size and (recent > UNUSUAL_CHANGE * np.median(steps)).any())
