"""The spec that a request to `auto` implies, and the part of its window that is fitted."""

from dataclasses import replace

from eventcast.data.batch import Origin, cut_at
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.data.usual import most_context


class ImpliedSpec(Spec):
    """Beside a rare event the window is longer than a fit needs, and the log may reach further back still."""

    log_start: int  # the instant from which the log is complete
    earlier_steps: float  # from then until the window
    earlier_counts: tuple[int, ...]  # in those steps, by type


def recent_spec(spec: Spec) -> Spec:
    context = most_context(spec.clock, spec.spacing, spec.horizon)
    return spec.changed(context=context) if context < spec.context else spec


def recent_window(spec: Spec, track: Track) -> tuple[Spec, Track]:
    if (recent := recent_spec(spec)) is spec:
        return spec, track
    cut = cut_at(recent, [track], [Origin(spec.context - 1, track.grid.time(spec.context - 1))]).tracks[0]
    events = track.events[track.events.ends > cut.grid.time(-1)]
    return recent, replace(track, grid=cut.grid, values=cut.values, covariates=cut.covariates, events=events)
