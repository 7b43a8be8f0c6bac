"""Plans and covariates that are far outside all that a model learned from, so that their forecast is a guess."""

from collections.abc import Iterator, Sequence

import numpy as np

from eventcast.data.dataset import EventLog
from eventcast.data.spec import EventType, Spec, Tried
from eventcast.data.track import Track
from eventcast.errors import Notice, quoted
from eventcast.forecasters.auto.implied import ImpliedSpec

MARGIN = 0.5  # of a range, beyond either end of it
LEAST_MARGIN = 0.25  # of an event's size, since a few events show little of a range
TIMES = 2  # as long as the longest, or as many as the most. A size may be that squared under the smallest
SPREADS = 5  # from the mean size, for a bundle that keeps no range


def tried_in(logs: Sequence[EventLog], spec: Spec) -> Tried:
    """From each id's past events of one type."""
    events, step = EventLog.joined(logs), spec.spacing.length
    values = events.values[~np.isnan(events.values)]
    together = (np.arange(1, len(log) + 1) - log.times.searchsorted(log.times - spec.horizon * step) for log in logs)
    return Tried(
        values=(values.min(), values.max()) if values.size else None,
        longest=(events.ends - events.times).max(initial=0) / step,
        most=max(int(counts.max(initial=0)) for counts in together),
    )


def untried(spec: Spec, track: Track, horizon: int) -> Iterator[Notice]:
    """Of a window. `auto` goes by the window's own past, and a trained model by what its bundle keeps."""
    own_past = isinstance(spec, ImpliedSpec)
    for finding in (*_plans(spec, track, horizon, own_past), *_covariates(spec, track, horizon, own_past)):
        source = "the history" if own_past else "training"
        yield Notice("untried", f"{finding} in {source}, so its effect is a guess")


def _plans(spec: Spec, track: Track, horizon: int, own_past: bool) -> Iterator[str]:
    events = track.events
    if not spec.planned_types or not len(events):
        return
    # Of a period that is timed by its start, the last one is not over.
    has_shown = events.times <= track.grid.time(spec.context - 1)
    ahead = ~has_shown & (events.times < track.grid.time(spec.context + horizon))
    for code in sorted(set(events.codes[ahead & (events.codes >= len(spec.forecast_types))].tolist())):
        kind, own = spec.event_types[code], events.codes == code
        tried = tried_in([events[own & has_shown]], spec) if own_past else kind.tried
        if tried is None or tried.most:  # `auto` has a warning of its own for a type that is new
            yield from _beyond(kind, tried, tried_in([events[own & ahead]], spec))


def _beyond(kind: EventType, tried: Tried | None, plans: Tried) -> Iterator[str]:
    name = quoted(kind.name)
    if tried is None:
        size = max(plans.values or (kind.value_mean,), key=lambda value: abs(value - kind.value_mean))
        has_values = (kind.value_mean, kind.value_spread) != (0, 1)
        if has_values and abs(size - kind.value_mean) > SPREADS * kind.value_spread:
            yield f"{name} is planned with a value of {size:g}, and averaged {kind.value_mean:.3g}"
        return
    if plans.values and tried.values:
        low, high = tried.values
        margin = max(MARGIN * (high - low), LEAST_MARGIN * max(-low, high))
        least = max(low - margin, low / TIMES**2) if low > 0 else low - margin
        if outside := [value for value in plans.values if not least <= value <= high + margin]:
            yield f"{name} is planned with a value of {outside[-1]:g}, and was {_range(low, high)}"
    if plans.longest > TIMES * tried.longest + 1:
        yield f"{name} is planned to last {plans.longest:.3g} steps or more, and lasted at most {tried.longest:.3g}"
    if plans.most > TIMES * tried.most + 1:
        yield f"{name} is planned {plans.most} times, and came at most {tried.most} times within a horizon"


def _covariates(spec: Spec, track: Track, horizon: int, own_past: bool) -> Iterator[str]:
    for covariate, values in zip(spec.covariates, track.covariates.T, strict=False):
        past, ahead = values[: spec.context], values[spec.context : spec.context + horizon]
        low, high = (np.fmin.reduce(past), np.fmax.reduce(past)) if own_past else (covariate.lowest, covariate.highest)
        if covariate.categories or (own_past and not low < high):
            continue
        beyond = np.fmax(np.maximum(low - ahead, ahead - high), 0)
        if beyond.max() > MARGIN * (high - low) + 1e-6 * max(-low, high):
            yield f"{quoted(covariate.name)} reaches {ahead[beyond.argmax()]:g}, and was {_range(low, high)}"


def _range(low: float, high: float) -> str:
    return f"always {low:g}" if low == high else f"from {low:g} to {high:g}"
