"""What a forecaster makes of a series, before bands are drawn around it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from eventcast.arrays import Floats, Ints


@dataclass(frozen=True)
class PointForecast:
    """Index 0 of `mean`, `response` and `parameter_variance` is one step after the last observed row."""

    mean: Floats
    errors: Floats  # one step ahead, on the newest observed rows
    response: Floats  # what is left of a shock after each number of steps, from 1 at none
    parameter_variance: Floats  # the variance that comes from not knowing the parameters


class PointForecasts(NamedTuple):
    """The same of each series of a stack."""

    mean: Floats  # [B, steps]
    errors: Floats  # [B, W], padded with zeros
    response: Floats
    parameter_variance: Floats
    counts: Ints  # [B] of the errors

    @classmethod
    def joined(cls, stacks: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*stacks, strict=True)))

    def of(self, index: int) -> PointForecast:
        errors = self.errors[index, -self.counts[index] :]
        return PointForecast(self.mean[index], errors, self.response[index], self.parameter_variance[index])
