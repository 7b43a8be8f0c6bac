"""A model's spec, settings and layout together, and the sizes that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats
from eventcast.families.cvae.settings import Layout, Settings
from eventcast.history.spec import Spec


class Statistics(NamedTuple):
    """Of each variable in training, [V, 1]."""

    mean: Floats
    spread: Floats
    lowest: Floats
    highest: Floats
    typical_scale: Floats
    least_scale: Floats
    stuck_below: Floats  # a variance; 0 for a variable that training saw stand still


@dataclass(frozen=True)
class Design:
    spec: Spec
    settings: Settings
    layout: Layout

    @property
    def reads_series(self) -> bool:
        return bool(self.spec.variables) and self.settings.series_in

    @property
    def writes_series(self) -> bool:
        return bool(self.spec.variables) and self.settings.series_out

    @property
    def reads_events(self) -> bool:
        return bool(self.spec.event_types) and self.settings.events_in

    @property
    def writes_events(self) -> bool:
        return self.layout.forecasts_events

    @property
    def guided(self) -> bool:
        return self.settings.members > 0

    @property
    def patch(self) -> int:
        """Rows of the series that make one step of its encoder."""
        return math.ceil(self.spec.context / self.settings.encoder_steps)

    @cached_property
    def clock_edges(self) -> np.ndarray:
        """Of a window's `wall` times, those that end a step of the encoder or of the horizon."""
        context = self.spec.context
        return np.append(np.arange(context, 0, -self.patch)[::-1], context + 1 + np.arange(self.spec.horizon))

    @cached_property
    def rates(self) -> Floats:
        return np.array(self.layout.rates, np.float32)

    @cached_property
    def statistics(self) -> Statistics:
        rows = []
        for variable, support in zip(self.spec.variables, self.layout.supports, strict=True):
            scales = (
                support.typical_scale,
                support.least_scale,
                0 if support.ever_flat else (support.least_scale / 1e6) ** 2,
            )
            rows.append((variable.mean, variable.spread, variable.lowest, variable.highest, *scales))
        return Statistics(*np.array(rows).reshape(-1, len(Statistics._fields)).T[..., None])

    @cached_property
    def on_grid(self) -> np.ndarray:
        return np.isin(np.arange(len(self.spec.event_types)), self.layout.grid_types)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """[V] each, infinite where there is none."""
        supports = self.layout.supports
        return (
            np.array([-np.inf if support.lowest is None else support.lowest for support in supports]),
            np.array([np.inf if support.highest is None else support.highest for support in supports]),
        )

    @cached_property
    def whole(self) -> np.ndarray:
        return np.array([support.whole for support in self.layout.supports], bool)
