"""The recurrent encoders' inputs: the series row by row, and the events one by one in continuous time."""

from typing import Generic, NamedTuple

import numpy as np

from eventcast.arrays import Array, Floats, Ints, clamp
from eventcast.families.cvae.covariate_features import standardised_covariates
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.event_features import event_grid
from eventcast.families.cvae.features import A
from eventcast.families.cvae.scaling import LARGEST, LIMIT, Scaled
from eventcast.families.cvae.windows import WindowEvents, Windows
from eventcast.history.calendar import calendar_features


class EventSequence(NamedTuple, Generic[A]):
    """Each window's latest events, then the auxiliary transition (VSMHN equation 7), then padding."""

    marks: A  # [B, N, C + 3]: one-hot type, value, gap since the previous, time left to the end
    mark_clock: A  # [B, N, F]
    closing: A  # [B]: the index of the auxiliary transition


class Sequences(NamedTuple, Generic[A]):
    past: A  # [B, L, 2V]: values, then whether each was seen
    clock: A  # [B, patches + H, F]: at the end of each of the encoder's steps, then at each step ahead
    known: A  # [B, L + H, ...]: covariates and planned events
    lower: A  # [B, V]: the scaled bounds
    upper: A


def sequences(windows: Windows, series: Scaled, design: Design) -> Sequences[Floats]:
    spec, batch = design.spec, len(windows)
    past = np.concatenate([clamp(series.past, -LIMIT, LIMIT), series.seen], 1, dtype="f").swapaxes(1, 2)
    known = [(np.arange(1 - spec.context, spec.horizon + 1) / spec.context)[None, None].repeat(batch, 0)]
    if spec.covariates:
        known.append(np.nan_to_num(standardised_covariates(windows, design)))
    if spec.planned_types and design.reads_events:
        known.append(np.log1p(event_grid(windows.known_events, batch, design)[:, len(spec.forecast_types) :]))
    lower, upper = (((bound - series.centre[..., 0]) / series.scale[..., 0]) for bound in design.bounds)
    return Sequences(
        past=np.ascontiguousarray(past),
        clock=time_features(windows.wall[:, design.clock_edges], design),
        known=np.ascontiguousarray(np.concatenate(known, 1, dtype="f").swapaxes(1, 2)),
        lower=clamp(lower, -2 * LARGEST, LARGEST).astype(np.float32),
        upper=clamp(upper, -LARGEST, 2 * LARGEST).astype(np.float32),
    )


def past_events(windows: Windows, design: Design) -> EventSequence[Array]:
    return _event_sequence(windows.known_events[windows.known_events.position <= 0], windows, design, 0)


def all_events(windows: Windows, design: Design) -> EventSequence[Array]:
    """Through the horizon, for the posterior of RNN-ODE (equation 18)."""
    known, future = vars(windows.known_events), vars(windows.future_events)
    joined = {name: np.concatenate([known[name], future[name]]) for name in known}
    order = np.lexsort((joined["code"], joined["position"], joined["window"]))
    events = WindowEvents(**{name: column[order] for name, column in joined.items()})
    return _event_sequence(events, windows, design, design.spec.horizon)


def _event_sequence(events: WindowEvents, windows: Windows, design: Design, end: int) -> EventSequence[Array]:
    batch, context, types = len(windows), design.spec.context, len(design.spec.event_types)
    counts = np.bincount(events.window, minlength=batch)
    closing = np.minimum(counts, design.settings.encoder_events)
    slot = np.arange(len(events.window)) - (np.cumsum(counts) - closing)[events.window]
    events, slot = events[slot >= 0], slot[slot >= 0]
    positions = np.full((batch, closing.max() + 1), float(end))
    positions[events.window, slot] = events.position
    marks = np.zeros((*positions.shape, types + 3), np.float32)
    marks[events.window, slot, events.code] = 1
    marks[events.window, slot, types] = events.value
    earlier = np.concatenate([np.full((batch, 1), -context), positions[:, :-1]], 1)
    # In units of the mean gap, so that milliseconds and months look alike.
    rate = max(sum(design.layout.rates), 1 / context)
    marks[..., types + 1] = np.log1p((positions - earlier) * rate)
    marks[..., types + 2] = np.log1p((end - positions) * rate)
    return EventSequence(marks, time_features(_wall_at(positions + context, windows.wall), design), closing)


def _wall_at(positions: Floats, wall: Ints) -> Ints:
    edge = np.minimum(positions.astype(np.int64), wall.shape[1] - 2)
    start, end = (wall[np.arange(len(wall))[:, None], edge + side] for side in (0, 1))
    between: Ints = start + np.rint((positions - edge) * (end - start)).astype(np.int64)
    return between


def time_features(wall: Ints, design: Design) -> Floats:
    """The time features that the encoders, the decoder and the guides share."""
    layout = design.layout
    calendar = calendar_features(wall, layout.cycles)
    if layout.cycles and not design.settings.absolute_time:
        return calendar
    # The papers' absolute time extrapolates badly once a model outlives its training period, so it is optional.
    # Switched off, it still gives a model with no calendar a column to read.
    absolute = clamp((wall - layout.first_wall) / layout.wall_span, -LIMIT, LIMIT) * design.settings.absolute_time
    return np.concatenate([calendar, absolute[..., None]], -1, dtype="f")
