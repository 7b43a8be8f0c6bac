"""What training learns about a log alone: the hours in which a type never comes, and stretches that seem missing."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.dataset import Dataset, EventLog
from eventcast.data.silences import Gap, missing_from
from eventcast.data.spec import Spec
from eventcast.data.track import Track, recorded_track
from eventcast.errors import quoted
from eventcast.forecasters.auto.closures import openness
from eventcast.forecasters.ensemble.opening_hours import WEEK_HOURS, hours_of

SURELY_SHUT = 0.1  # the share of its mean rate that a type may still have in such an hour
MOST_WEEKS = 260  # that opening hours are read from


def with_opening_hours(spec: Spec, dataset: Dataset) -> Spec:
    """The data's notices also get the worst stretch that seems missing."""
    tracks = [recorded_track(history, spec) for history in dataset.histories]
    if gaps := [(gap, track.id) for track in tracks for gap in gaps_in(track, spec)]:
        gap, owner = max(gaps, key=lambda pair: pair[0].usual)
        dataset.notices.append(gap.notice(spec.clock, len(gaps) - 1, "the log" if owner is None else quoted(owner)))
    types, log = list(spec.event_types), EventLog.joined([track.events for track in tracks])
    log = log[log.codes < len(spec.forecast_types)]
    if spec.numbered or not len(log):
        return spec
    hours = hours_of(spec.clock.wall(log.times))
    ticks = np.arange(max(hours.min(), hours.max() - MOST_WEEKS * WEEK_HOURS), hours.max() + 1)
    of_all = _shut_hours(hours, ticks)  # a rare type cannot show them by itself
    for code in range(len(spec.forecast_types)):
        types[code] = types[code].changed(shut=tuple(sorted(of_all | _shut_hours(hours[log.codes == code], ticks))))
    return spec.changed(event_types=tuple(types))


def gaps_in(track: Track, spec: Spec) -> list[Gap]:
    """Between the events of a log alone. A model does not learn from them."""
    times = track.events.times[track.events.codes < len(spec.forecast_types)]
    return missing_from(spec, track, times.item(-1)) if len(times) else []


def _shut_hours(hours: Ints, ticks: Ints) -> set[int]:
    counts = np.bincount(hours[hours >= ticks[0]] - ticks[0], minlength=len(ticks)).astype(float)
    shares = openness(counts, ticks.astype(float), (24.0, float(WEEK_HOURS)))
    return set((ticks[shares < SURELY_SHUT] % WEEK_HOURS).tolist())
