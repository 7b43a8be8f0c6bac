"""The parts of a format-1 manifest that serving reads, under the names they were stored with."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel

from eventcast.arrays import Floats
from eventcast.data.spec import Spec

CELLS = 4  # the intensity is constant within each of this many parts of a step
LARGEST_INPUT = 10.0


class Settings(BaseModel):
    events_in: bool
    series_in: bool
    series_out: bool
    noise: Literal["logistic", "gaussian"]
    scaling: Literal["window", "global"]
    absolute_time: bool
    width: int
    latent: int
    encoder_steps: int
    encoder_events: int
    samples: int
    sampling: Literal["stratified", "independent"]
    events_by: Literal["peaks", "mixture", "thinning"]


class Support(BaseModel):
    """The values that a variable can take, and the sizes of its movements within a window."""

    lowest: float | None
    highest: float | None
    whole: bool
    typical_scale: float
    least_scale: float
    ever_flat: bool  # whether training saw windows that do not move at all


class Layout(BaseModel):
    forecasts_events: bool
    cycles: list[Literal["hour", "day", "week", "year"]]
    season: int  # in steps
    supports: list[Support]
    rates: list[float]  # events a step, by type
    valued_types: list[int]  # the codes of the types that carry a value
    grid_types: list[int]  # the codes of those that nearly always happen at the ends of steps
    first_wall: int
    wall_span: int


class Calibration(BaseModel):
    """An empty list changes nothing."""

    series_blend: list[float]  # [V] the direct forecaster's weight, against the decoder's
    event_blend: float
    widening: list[list[list[float]]]  # [level below the median, V, H]
    horizon_odds: list[tuple[float, float]]  # [C] slope and shift of the log-odds of any event
    window_odds: list[tuple[float, float]]  # the same for a predicted event's window


@dataclass(frozen=True)
class Model:
    spec: Spec
    settings: Settings
    layout: Layout
    calibration: Calibration

    @property
    def reads_series(self) -> bool:
        return bool(self.spec.variables) and self.settings.series_in

    @property
    def writes_series(self) -> bool:
        return bool(self.spec.variables) and self.settings.series_out

    @property
    def reads_events(self) -> bool:
        return bool(self.spec.event_types) and self.settings.events_in

    @cached_property
    def rates(self) -> Floats:
        return np.array(self.layout.rates, np.float32)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """[V] each, infinite where there is none."""
        supports = self.layout.supports
        lowest = [-np.inf if support.lowest is None else support.lowest for support in supports]
        highest = [np.inf if support.highest is None else support.highest for support in supports]
        return np.array(lowest), np.array(highest)
