"""What training found out, as the manifest holds it. With the graphs, this is all that decides a forecast.

A default is what a bundle that lacks the field was made with, so it never changes: training passes a new value.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from eventcast.arrays import Array, Floats, Json
from eventcast.data.spec import Record, Spec
from eventcast.distributions.law import EventLaw
from eventcast.forecasters.pretrained.locating import Pin
from eventcast.forecasters.statistical import LocalSettings

PRETRAINED = "pretrained/series"


class Support(Record):
    """The values that a variable can take."""

    lowest: float | None = None
    highest: float | None = None
    whole: bool = False
    # So many equal values to end a history are more than training ever saw. None if it saw whole windows of them.
    stuck_after: int | None = None


def bounds_of(supports: Sequence[Support]) -> tuple[Floats, Floats, Array]:
    """[V] each: the lowest and highest values, infinite where there is none, and whether values are whole."""
    return (
        np.array([-np.inf if support.lowest is None else support.lowest for support in supports]),
        np.array([np.inf if support.highest is None else support.highest for support in supports]),
        np.array([support.whole for support in supports], bool),
    )


class Blend(Record):
    """The weight of each forecast, named `component/forecast`, for each variable and for each forecast type."""

    series: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    events: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    least_confidence: float = 1e-30  # so that some forecast always has weight, yet a wild one cannot widen the bands
    disagreement: float = 0.5  # the share of the variance between the forecasts' medians that is added to the blend's
    band_width: float = 2.563  # of the 80% band, in standard deviations

    def by_component(self, spec: Spec) -> Json:
        """As the model card has it. The open and the closed loop are both `generative` there."""
        found: Json = {}
        for part, targets in (("series", spec.variable_names), ("events", spec.forecast_types)):
            for name, shares in getattr(self, part).items():
                component = name.split("/")[0]
                component = "generative" if component in ("vae", "loop") else component
                own = found.setdefault(component, {"series": {}, "events": {}})[part]
                own |= {key: round(own.get(key, 0) + share, 4) for key, share in zip(targets, shares, strict=True)}
        return found

    @cached_property
    def own_series(self) -> dict[str, tuple[float, ...]]:
        """The weights among themselves of all but a pretrained model, which joins them once they are calibrated."""
        if PRETRAINED not in self.series:
            return self.series
        rest = 1 - np.array(self.series[PRETRAINED])
        return {name: tuple(np.array(own) / rest) for name, own in self.series.items() if name != PRETRAINED}


class Calibration(Record):
    """Factors on the distance from the median to each level, linear between leads. With none, nothing changes."""

    leads: tuple[int, ...] = ()
    widening: tuple[tuple[tuple[float, ...], ...], ...] = ()  # [V, leads, levels below the median]


class Adaptation(Record):
    """See adaptation.py. Errors are in widths of the 80% band; their excess is the log of their size over the usual."""

    hindcaster: str  # the direct forecast that looks back, as the blend names it
    lag: int  # steps from the hindcast's origin to the request's
    largest_error: float = 3.0
    usual_size: tuple[float, ...] = ()  # by variable
    level_gain: float = 0.0
    width_gain: float = 0.0  # on an excess of up to 1
    least_excess: float = -0.25  # a calm spell says little, least of all one that the model was trained on
    alarm_excess: tuple[float, ...] = ()  # by variable: more than validation saw
    alarm_gain: float = 0.7  # on what lies beyond that


class Sampling(Record):
    samples: int
    stratified: bool
    noise: Literal["logistic", "gaussian"]
    latent: int
    intensity_samples: int
    threshold_samples: int = 256  # a chance that is counted among the paths needs more of them than bands do


class PerSeries(Record):
    settings: LocalSettings
    seasons: tuple[float, ...]
    context: int
    overrules: bool = False  # see overruling.py


class Fitted(Record):
    levels: tuple[float, ...]
    cells: int
    supports: tuple[Support, ...]
    rates: tuple[float, ...]  # events a step, by forecast type
    sampling: Sampling
    events_by: Literal["peaks", "mixture", "thinning"]
    per_series: PerSeries | None = None
    pretrained: Pin | None = None
    blend: Blend = Blend()
    adaptation: Adaptation | None = None
    calibration: Calibration = Calibration()
    law: EventLaw | None = None
    excitation: tuple[tuple[int, int, tuple[float, ...]], ...] = ()  # source, target, extra events a step by lag
