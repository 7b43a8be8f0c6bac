"""What the direct forecasters are told about past and planned events."""

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.forecasters.legacy.model import Model
from eventcast.forecasters.legacy.window import Events, seasons_of, span_means

FADING = (1.5, 5, 15, 50)  # in steps
NEARBY = range(-6, 4)  # the steps around its own at which a planned event or a value is shown
IRREGULARITY = 5  # how quickly uneven gaps discount a rhythm


def event_features(events: Events, model: Model) -> tuple[list[Array], list[Array]]:
    """For the whole window, and for each step ahead."""
    spec, season, valued = model.spec, model.layout.season, model.layout.valued_types
    steps = np.arange(spec.horizon)
    phase = steps % season
    counts = counts_by_step(events, model)
    past = counts[:, : spec.context]
    unit = np.maximum(model.rates, 1)[:, None]
    seasons = seasons_of(past, season)
    usual = seasons.mean(1)[:, np.stack([phase - 1, phase, phase + 1]) % season]
    oldest_and_latest = seasons[:, [0, -1]][..., phase]
    rhythm_of_window, rhythm_by_step = _rhythm(events.where(events.positions <= 0), model)
    busyness = np.log((past.sum(1) + 0.5) / (model.rates * spec.context + 0.5))
    window = [np.sqrt(span_means(past) / unit), busyness, *rhythm_of_window]
    step = [np.sqrt(np.concatenate([usual, oldest_and_latest], 1) / unit[..., None]), *rhythm_by_step]

    nearby = (spec.context + steps + np.array(NEARBY)[:, None]).clip(0, counts.shape[1] - 1)
    if spec.planned_types:
        planned = _interpolated(events, model)[len(spec.forecast_types) :]
        window.append(np.log1p(planned[:, spec.context :].sum(1)))
        step.append(2 * np.sqrt(planned[:, nearby]))
    if valued:
        totals = _summed(events, np.ceil(events.positions), events.values, model)
        values = totals[valued] / np.maximum(counts[valued], 1)
        window.append(span_means(values[:, : spec.context]))
        step.append(values[:, nearby])
    return window, step


def counts_by_step(events: Events, model: Model) -> Floats:
    """[C, L + H]"""
    return _summed(events, np.ceil(events.positions), 1.0, model)


def _interpolated(events: Events, model: Model) -> Floats:
    """Each event split between the two nearest step ends, which keeps its exact time."""
    earlier = np.floor(events.positions)
    fraction = events.positions - earlier
    return _summed(events, earlier, 1 - fraction, model) + _summed(events, earlier + 1, fraction, model)


def _summed(events: Events, steps: Floats, weights: Floats | float, model: Model) -> Floats:
    spec = model.spec
    sums = np.zeros((len(spec.event_types), spec.context + spec.horizon))
    rows = (steps + spec.context - 1).clip(0, sums.shape[1] - 1).astype(np.int64)
    np.add.at(sums, (events.codes, rows), weights * events.counts)
    return sums.astype(np.float32)


def _rhythm(past: Events, model: Model) -> tuple[list[Array], list[Array]]:
    """The time since each type last happened, and where a regular rhythm would put its next events."""
    types = len(model.spec.event_types)
    last = np.full(types, -float(model.spec.context))
    np.maximum.at(last, past.codes, past.positions)
    order = np.argsort(past.codes, kind="stable")
    same_type = np.diff(past.codes[order]) == 0
    gaps = np.diff(past.positions[order])[same_type]
    codes = past.codes[order][1:][same_type]
    number = np.maximum(np.bincount(codes, minlength=types), 1)
    period = np.maximum(np.bincount(codes, gaps, types) / number, 1e-3)
    variation = np.sqrt(np.maximum(np.bincount(codes, gaps**2, types) / number / period**2 - 1, 0))
    regularity = np.where((number > 1) & (period > 0.5), np.exp(-IRREGULARITY * variation), 0)

    elapsed = np.arange(1, model.spec.horizon + 1) - last[:, None, None]  # [C, 1, H]
    half_steps = np.array([[-1], [-0.5], [0]])
    # The slack keeps an event that is due on a step's very end inside that step.
    cycles = np.floor((elapsed + half_steps) / period[:, None, None] + 1e-6)
    due = np.minimum(np.diff(cycles, axis=1), 2) * regularity[:, None, None]
    faded = np.exp(-elapsed.astype(np.float32) / np.array(FADING, np.float32)[:, None])
    return [np.log1p(-last) / 2 - 1, regularity], [faded, 2 * due]
