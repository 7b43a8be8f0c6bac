"""Meters in replies. A model forecasts the changes; a reply gives the readings that they add up to."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.errors import InputError, Notice, pointer_to, quoted


@dataclass(frozen=True)
class Meter:
    last_reading: float
    unread: Floats  # what it may have risen by from that reading to the origin: equally likely amounts

    def readings(self, changes: Floats) -> Floats:
        """[S, H] paths of the readings, from paths of the changes."""
        unread = self.unread[np.linspace(0, len(self.unread) - 1, len(changes)).round().astype(np.int64)]
        rises: Floats = unread[:, None] + np.maximum(changes, 0).cumsum(1, dtype=np.float64)
        return self.last_reading + rises


def meters_of(spec: Spec, recorded: Floats, track: Track, notices: list[Notice]) -> dict[int, Meter]:
    """By the index of each cumulative variable. `recorded` has the context's readings, and `track` their changes."""
    meters = {}
    for index in spec.meters:
        name, readings = spec.variable_names[index], recorded[:, index]
        rows = np.flatnonzero(~np.isnan(readings)).tolist()
        if not rows:
            message = f"the meter {quoted(name)} has no reading in the {spec.context} steps up to the origin"
            raise InputError(message, pointer_to("series", "values", name))
        wild = [cell.row for cell in track.set_aside if cell.name == name]
        fell = len(rows) > 1 and readings[rows[-1]] < readings[rows[-2]]
        if not fell and rows[-1] in wild:
            rows.pop()
        elif fell and rows[-2] not in wild:
            fall = f"{quoted(name)} fell from {readings[rows[-2]]:.10g} to {readings[rows[-1]]:.10g}"
            notices.append(Notice("meter_reset", f"{fall} in its last reading; the forecast counts on from there"))
        steps = 0 if spec.absent_is_zero else spec.context - 1 - rows[-1]
        unread = _rises_over(track.values[: spec.context, index], steps, spec.variables[index].mean)
        meters[index] = Meter(float(readings[rows[-1]]), unread)
    return meters


def _rises_over(changes: Floats, steps: int, usual: float) -> Floats:
    """What the meter rose by in each stretch of `steps` of its history."""
    known = changes[~np.isnan(changes)]
    if not steps or len(known) < steps:
        return np.array([steps * (known.mean() if known.size else usual)])
    totals: Floats = np.append(0, known.cumsum())
    return totals[steps:] - totals[:-steps]
