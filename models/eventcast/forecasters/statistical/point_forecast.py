"""What a forecaster makes of a series, before bands are drawn around it."""

from dataclasses import dataclass

from eventcast.arrays import Floats


@dataclass(frozen=True)
class PointForecast:
    """Index 0 of `mean`, `response` and `parameter_variance` is one step after the last observed row."""

    mean: Floats
    errors: Floats  # one step ahead, on the newest observed rows
    response: Floats  # what is left of a shock after each number of steps, from 1 at none
    parameter_variance: Floats  # the variance that comes from not knowing the parameters
