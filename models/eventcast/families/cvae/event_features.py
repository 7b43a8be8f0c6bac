"""What the guides are told about past and planned events."""

import numpy as np

from eventcast.arrays import Array, Floats, Ints, clamp, mean
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.lags import seasons_of, span_means
from eventcast.families.cvae.windows import WindowEvents, Windows

FADING = np.array([1.5, 5, 15, 50], np.float32)[:, None]  # in steps
_HALVES = np.array([-1, -0.5, 0])[:, None]
_AROUND = np.arange(-1, 2)[:, None]
NEARBY = np.arange(-6, 4)[:, None]  # the steps around its own at which a planned event or a value is shown


def event_features(windows: Windows, design: Design, steps: Ints, window: list[Array], step: list[Array]) -> None:
    """Adds to `window` and `step`. The features that `nearby_width` counts come last."""
    spec, events, season = design.spec, windows.known_events, design.layout.season
    counts = event_grid(events, len(windows), design)
    past, unit = counts[..., : spec.context], np.maximum(design.rates, 1)[:, None]
    seasons = seasons_of(past, season)
    profile, phase = mean(seasons, 2), steps % season
    overall = np.log((past.sum(2) + 0.5) / (design.rates * spec.context + 0.5))
    window += [np.sqrt(span_means(past) / unit), overall]
    around = profile[:, :, 0, (phase + _AROUND) % season]
    step.append(np.sqrt(np.concatenate([around, seasons[:, :, [0, -1]][..., phase]], 2) / unit[..., None]))
    _rhythm_features(events[events.position <= 0], len(windows), design, steps, window, step)

    rows = np.minimum(np.maximum(spec.context + steps + NEARBY, 0), counts.shape[2] - 1)
    if spec.planned_types:
        planned = _shared_out(events, len(windows), design)[:, len(spec.forecast_types) :]
        step.append(2 * np.sqrt(planned[..., rows]))
        window.append(np.log1p(planned[..., spec.context :].sum(2)))
    if design.layout.valued_types:
        values = event_grid(events, len(windows), design, events.value)[:, design.layout.valued_types] / np.maximum(
            counts[:, design.layout.valued_types], 1
        )
        step.append(values[..., rows])
        window.append(span_means(values[..., : spec.context]))


def nearby_width(design: Design) -> int:
    return len(NEARBY) * (len(design.spec.planned_types) + len(design.layout.valued_types)) * design.reads_events


def event_grid(events: WindowEvents, batch: int, design: Design, weights: Floats | None = None) -> Floats:
    """[B, C, L + H]: the events, or their weights, summed by step."""
    return _summed(events, np.ceil(events.position), weights, batch, design)


def _shared_out(events: WindowEvents, batch: int, design: Design) -> Floats:
    """Each event split between the two nearest step ends, which keeps its exact time."""
    earlier = np.floor(events.position)
    share = events.position - earlier
    return _summed(events, earlier, 1 - share, batch, design) + _summed(events, earlier + 1, share, batch, design)


def _summed(events: WindowEvents, steps: Floats, weights: Floats | None, batch: int, design: Design) -> Floats:
    spec = design.spec
    types, length = len(spec.event_types), spec.context + spec.horizon
    rows = clamp(steps + (spec.context - 1), 0, length - 1).astype(np.int64)
    index = (events.window * types + events.code) * length + rows
    weights = events.count if weights is None else weights * events.count
    return np.bincount(index, weights, batch * types * length).astype(np.float32).reshape(batch, types, length)


def _rhythm_features(
    past: WindowEvents, batch: int, design: Design, steps: Ints, window: list[Array], step: list[Array]
) -> None:
    """The time since each type last happened, and where a regular rhythm would put its next events."""
    types, context = len(design.spec.event_types), design.spec.context
    group = past.window * types + past.code
    order = np.argsort(group, kind="stable")
    group, position = group[order], past.position[order]
    last = np.full(batch * types, -float(context))
    np.maximum.at(last, group, position)
    follows = group[1:] == group[:-1]
    gaps, owner = (position[1:] - position[:-1])[follows], group[1:][follows]
    number, total, squares = (np.bincount(owner, weights, batch * types) for weights in (None, gaps, gaps**2))
    period = np.maximum(total / np.maximum(number, 1), 1e-3)
    variation = np.sqrt(np.maximum(squares / np.maximum(number, 1) / period**2 - 1, 0))
    regularity = np.where((number > 1) & (period > 0.5), np.exp(-5 * variation), 0)[:, None]

    elapsed = steps + 1 - last[:, None]
    # The slack keeps an event that is due on a step's very end inside that step.
    cycles = np.floor((elapsed[:, None] + _HALVES) / period[:, None, None] + 1e-6)
    due = np.minimum(cycles[:, 1:] - cycles[:, :-1], 2) * regularity[..., None]
    window += [np.log1p(-last) / 2 - 1, regularity]
    step += [np.exp(-elapsed[:, None].astype(np.float32) / FADING), 2 * due]
