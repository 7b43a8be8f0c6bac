"""The response curves as a user is shown them."""

from collections.abc import Iterator

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.bundle.manifest import Effect
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.impulses import State, states_of
from eventcast.forecasters.features.responses import LEADS, Curves
from eventcast_training.recipes.ensemble.responses.curves import typical_response

MOST_EFFECTS = 256
SMALLEST = 0.01  # of a variable's spread, or of a log factor, or of the target's mean rate


def effects_of(design: Design, curves: Curves) -> tuple[Effect, ...]:
    """Each type on each variable, and on the rates that it moves. A state is shown as one spell of its mean length."""
    spec = design.spec
    if not len(curves.planned):
        return ()
    on_series, on_rates = (_per_event(design, curves, kernels) for kernels in (curves.on_series, curves.on_rates))
    found: list[tuple[float, Effect]] = []
    states = {state.on: (state, length) for _, state, length in _spells(design, curves)}
    for code, kind in enumerate(spec.event_types):
        if any(state.off == code for state, _ in states.values()) and code not in states:
            continue
        about: Json = {"type": kind.name}
        if code in states:
            state, length = states[code]
            about |= {"duration": length, "ended_by": None if state.off is None else spec.type_names[state.off]}
        lags = np.arange(-LEADS, on_series.shape[2] - LEADS) + _mean_lag(curves, code)
        first = 0 if kind.planned else LEADS
        for index, (variable, multiplies) in enumerate(zip(spec.variables, curves.multiplies, strict=True)):
            curve, differs = on_series[index, code], (index, code) in curves.differing
            if np.abs(curve).max() < SMALLEST:  # drawn to its own scale, it would look like something
                curve = np.zeros_like(curve)
            shown = slice(first, _end(curve, SMALLEST, spec.horizon))
            values = np.exp(curve) if multiplies else curve * variable.spread
            link = "multiplies" if multiplies else "adds"
            effect = Effect(
                **about, target=variable.name, kind=link, differs=differs, **_rounded(lags[shown], values[shown])
            )
            found.append((np.abs(curve).max(), effect))
        for target, rate, curve in zip(spec.forecast_types, design.rates, on_rates[:, code], strict=False):
            # That a state ends, and does not begin again while it is on, is no news.
            is_own_switch = about.get("ended_by") and target in (kind.name, about["ended_by"])
            if np.abs(curve).max() > 10 * SMALLEST * rate and not is_own_switch:
                shown = slice(first, _end(curve, SMALLEST * rate, spec.horizon))
                effect = Effect(**about, target=target, kind="rate", **_rounded(lags[shown], curve[shown]))
                found.append((np.abs(curve).sum(), effect))
    largest = sorted(range(len(found)), key=lambda index: -found[index][0])[:MOST_EFFECTS]
    return tuple(found[index][1] for index in sorted(largest))


def _per_event(design: Design, curves: Curves, kernels: Floats) -> Floats:
    """[targets, C, lags]. A state that an event turns on counts as that event's, and so does the one that ends it."""
    types, lags = len(design.spec.event_types), kernels.shape[2]
    impulses = typical_response(kernels, curves.source_means, types)
    responses = impulses.copy()
    for sources, state, length in _spells(design, curves):
        by_being_on, by_share = kernels[:, sources].cumsum(2).swapaxes(0, 1)
        # The step that holds the event is on for only part of its length.
        part = _mean_lag(curves, state.on)
        built_up = by_being_on + part * by_share + (1 - part) * np.pad(by_share, ((0, 0), (1, 0)))[:, :-1]
        responses[:, state.on] += built_up
        ending = -built_up if state.off is None else impulses[:, state.off] - built_up
        responses[:, state.on, length:] += ending[:, : max(lags - length, 0)]
    return responses


def _spells(design: Design, curves: Curves) -> Iterator[tuple[list[int], State, int]]:
    """Each state with its two sources and its mean length in steps."""
    first = 3 * (len(design.spec.event_types) + len(design.valued_types))
    for index, state in enumerate(states_of(design)):
        if not state.by_value:
            sources = [first + 2 * index, first + 2 * index + 1]
            starts = curves.source_means[3 * state.on : 3 * state.on + 3].sum()
            yield sources, state, max(round(curves.source_means[sources[1]] / starts), 1) if starts else 1


def _mean_lag(curves: Curves, code: int) -> float:
    """From a type's events to the times of their rows."""
    channels = curves.source_means[3 * code : 3 * code + 3]
    return float(channels[2] / max(channels.sum(), 1e-30))


def _end(curve: Floats, smallest: float, horizon: int) -> int:
    """Past the last lag with an effect, and at least a horizon out."""
    visible = np.flatnonzero(np.abs(curve) > max(smallest, 0.02 * np.abs(curve).max()))
    return max(int(visible.max(initial=0)) + 3, LEADS + horizon + 1)


def _rounded(lags: Floats, values: Floats) -> dict[str, tuple[float, ...]]:
    return {"lags": tuple(lags.round(2).tolist()), "values": tuple(float(f"{value:.4g}") for value in values)}
