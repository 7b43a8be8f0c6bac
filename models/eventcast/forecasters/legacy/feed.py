"""The graph's inputs, under the names that it was exported with."""

import math

import numpy as np

from eventcast.arrays import Array, Floats, Ints
from eventcast.data.calendar import Cycle, calendar_features
from eventcast.forecasters.legacy.event_features import counts_by_step, event_features
from eventcast.forecasters.legacy.model import LARGEST_INPUT, Model
from eventcast.forecasters.legacy.series_features import covariate_features, series_features
from eventcast.forecasters.legacy.window import LARGEST_VALUE, Window

HARMONICS: dict[Cycle, tuple[int, ...]] = {"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)}


def graph_feed(window: Window, noise: dict[str, Floats], model: Model) -> dict[str, Array]:
    """A batch of one."""
    spec = model.spec
    patch = math.ceil(spec.context / model.settings.encoder_steps)
    patch_ends = np.arange(spec.context, 0, -patch)[::-1]
    clock = _time_features(np.append(window.wall[patch_ends], window.wall[spec.context + 1 :]), model)
    inputs = {
        "clock": clock,
        **_direct_inputs(window, clock[-spec.horizon - 1 :], model),
        **_series_encoder_inputs(window, model),
        **_event_encoder_inputs(window, model),
        **noise,
    }
    batch = {name: np.ascontiguousarray(array[None]) for name, array in inputs.items()}
    return batch | {"steps": np.arange(spec.horizon)}


def _direct_inputs(window: Window, clock: Floats, model: Model) -> dict[str, Array]:
    """`clock` is [1 + H, features], at the origin and at each step."""
    horizon = model.spec.horizon
    of_window: list[Array] = [np.ones(1), clock[0]]
    by_step: list[Array] = [np.log1p(np.arange(horizon)) / np.log1p(horizon), clock[1:].T]
    blocks = []
    if model.spec.covariates:
        blocks.append(covariate_features(window, model))
    if model.reads_events:
        blocks.append(event_features(window.events, model))
    for block_of_window, block_by_step in blocks:
        of_window += block_of_window
        by_step += block_by_step
    series = series_features(window, model)
    return {
        "window_features": _joined(series.window, [*of_window, series.level])[:, 0],
        "step_features": _joined(series.step, by_step),
        "anchors": series.baselines.transpose(0, 3, 1, 2),
        "units": series.scalings,
    }


def _joined(by_scaling: Floats, shared: list[Array]) -> Floats:
    """[2, steps, features], from parts that have their steps last."""
    steps = by_scaling.shape[-1]
    others = np.concatenate([part.reshape(-1, steps) for part in shared], dtype=np.float32)
    joined = np.stack([np.concatenate([own.reshape(-1, steps), others], dtype=np.float32).T for own in by_scaling])
    return joined.clip(-LARGEST_INPUT, LARGEST_INPUT)


def _series_encoder_inputs(window: Window, model: Model) -> dict[str, Array]:
    spec, series = model.spec, window.series
    past = [series.past.clip(-LARGEST_INPUT, LARGEST_INPUT), series.observed]
    known = [np.arange(1 - spec.context, spec.horizon + 1)[None] / spec.context, np.nan_to_num(window.covariates)]
    if spec.planned_types and model.reads_events:
        known.append(np.log1p(counts_by_step(window.events, model)[len(spec.forecast_types) :]))
    lower, upper = ((bound - series.centre[:, 0]) / series.scale[:, 0] for bound in model.bounds)
    return {
        "past": np.concatenate(past, dtype=np.float32).T,
        "known": np.concatenate(known, dtype=np.float32).T,
        "lower": lower.clip(-2 * LARGEST_VALUE, LARGEST_VALUE).astype(np.float32),
        "upper": upper.clip(-LARGEST_VALUE, 2 * LARGEST_VALUE).astype(np.float32),
    }


def _event_encoder_inputs(window: Window, model: Model) -> dict[str, Array]:
    """The latest events, and then the auxiliary transition at the origin (VSMHN equation 7)."""
    context = model.spec.context
    past = window.events.where(window.events.positions <= 0)
    latest = past.where(slice(-model.settings.encoder_events, None))
    positions = np.append(latest.positions, 0.0)
    types = np.zeros((len(positions), len(model.spec.event_types)))
    types[np.arange(len(latest.codes)), latest.codes] = 1
    rate = max(sum(model.layout.rates), 1 / context)
    gaps = np.diff(positions, prepend=-context)
    marks = np.column_stack([types, np.append(latest.values, 0), np.log1p(gaps * rate), np.log1p(-positions * rate)])

    rows, fractions = np.divmod(positions + context, 1)
    starts = rows.astype(np.int64)
    wall = window.wall[starts] + np.rint(fractions * np.diff(window.wall)[starts]).astype(np.int64)
    return {
        "marks": marks.astype(np.float32),
        "mark_clock": _time_features(wall, model),
        "closing": np.array(len(latest.codes), np.int64),
    }


def _time_features(wall: Ints, model: Model) -> Floats:
    """[times, features]: the weekday for the week, and Fourier terms for the other cycles."""
    layout = model.layout
    parts = [calendar_features(wall, layout.cycles, HARMONICS)]
    if model.settings.absolute_time:
        parts.append(((wall[:, None] - layout.first_wall) / layout.wall_span).clip(-LARGEST_INPUT, LARGEST_INPUT))
    elif not layout.cycles:
        parts.append(np.zeros((len(wall), 1)))
    return np.concatenate(parts, 1, dtype=np.float32)
