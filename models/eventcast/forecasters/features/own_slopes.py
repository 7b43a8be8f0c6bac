"""Each id's own response to plans and holidays. A bundle knows no ids, so each window fits it on its own past.

It is a Bayesian regression of what the pooled effects leave, on a few columns that training chose. The prior's mean
goes by the window's traits, so an id that has seen few events responds as ids like it did.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.calendar import PERIODS
from eventcast.data.clock import DAY
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import constant, flattened
from eventcast.forecasters.features.calendar import THURSDAY
from eventcast.forecasters.features.covariates import Encoding
from eventcast.forecasters.features.lags import observed_mean
from eventcast.forecasters.features.scaling import Scaling

LOG_OFFSET = 0.02  # of an id's mean, so that a zero has a logarithm
MOST_ROWS = 2048
LEVEL_ROWS = 14  # the fewest that share one level
FEWEST_WEEKS = 4  # for a profile of the week, where the season is shorter
LEAST_NOISE = 1e-4  # in the link's scale
FEW_ROWS = 8  # a window with no more is taken to be as noisy as the usual one
RIDGE = 1e-3  # of the diagonal: single precision cannot tell closer columns apart


@dataclass(frozen=True)
class OwnColumns:
    """A variable with fewer than F columns has kernels of zero for the rest."""

    kernels: Floats  # [V, F, sources, lags] as a curve's. In a model with holidays, days off are one more source
    # [V, F] a weekday from Monday's 0, or -1. Such a column is multiplied by how far that weekday stands above the
    # row's own in the window, so a slope of 1 says "a holiday is like this store's Sunday".
    like: Ints


@dataclass(frozen=True)
class OwnPrior:
    columns: OwnColumns
    of_traits: Floats  # [V, F, traits] the slopes' mean
    mean_range: Floats  # [V, F, 2] the least and the most of that among the training ids
    spreads: Floats  # [V, F] of the slopes about their mean
    usual_noise: Floats  # [V] a mean absolute residual
    inflation: Floats  # [V] of the noise's variance: rows err together, and one id's events differ too


class Table(NamedTuple):
    """One regression for each window and variable. Its R rows are centred, and 0 where missing."""

    columns: Tensor  # [B, V, F, T] as they are
    x: Tensor  # [B, V, F, R]
    y: Tensor  # [B, V, 1, R]
    observed: Tensor  # [B, V, 1, 1] how many rows are
    traits: Tensor  # [B, V, traits, 1] the level, each weekday's departure from it, the static columns, and a constant


class Tabulation(nn.Module):
    def __init__(self, design: Design, multiplies: Bools, like: Ints) -> None:
        super().__init__()
        spec = design.spec
        self.scaling = Scaling(design)
        self.multiplies = constant(multiplies[:, None], torch.bool)
        self.like = constant(like[..., None] == np.arange(7)) if (like >= 0).any() else None
        self.static = Encoding(spec.static) if spec.static else None
        self.has_weekdays = "week" in design.cycles
        self.period, self.span = _period_and_span(design)
        rows = min(spec.context, max(MOST_ROWS, self.span)) // self.span * self.span
        self.rows = slice(spec.context - rows, spec.context)

    def forward(self, windows: Windows[Tensor], pooled: Tensor, columns: Tensor) -> Table:
        """From the [B, V, T] effects that all ids share, and [B, V, F, T] columns."""
        values, seen = self.scaling.observed(windows.values[:, self.rows])
        linked, level = self._linked(values, seen)
        observed = seen.float()[:, :, None]
        rest = (linked - pooled[..., self.rows])[:, :, None]
        rest = (rest - observed_mean(rest, observed)) * observed
        traits = [level]
        if self.has_weekdays:
            weekday = torch.div((windows.wall + THURSDAY * DAY) % (7 * DAY), DAY, rounding_mode="trunc")[:, None]
            weekday = weekday + torch.zeros_like(level, dtype=torch.int64)  # [B, V, T]
            traits.append(_by_weekday(rest[:, :, 0], observed[:, :, 0], weekday[..., self.rows]))
            if self.like is not None:
                above = self.like @ traits[-1][..., None] - traits[-1].gather(2, weekday)[:, :, None]
                columns = columns * torch.where(self.like.sum(2, keepdim=True) > 0, above, 1.0)
        if self.static is not None:
            traits.append(self.static(windows.static[..., None])[0].transpose(1, 2) + 0 * level)
        centred = self._centred(torch.cat([rest, columns[..., self.rows] * observed], 2), observed)
        count, with_constant = observed.sum(3, keepdim=True), torch.cat([*traits, 1 + 0 * level], 2)
        return Table(columns, centred[:, :, 1:], centred[:, :, :1], count, with_constant[..., None])

    def _linked(self, values: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
        """The values about their mean, and that mean about the training data's, in the scale of the effects."""
        usual, spread = self.scaling.mean, self.scaling.spread
        count = observed.double().sum(2, keepdim=True)
        mean = torch.where(count > 0, values.sum(2, keepdim=True) / (count + (count == 0).double()), usual)
        one = torch.ones_like(usual)

        def linked(own: Tensor, centre: Tensor) -> Tensor:
            ratio = (own / torch.where(centre > 0, centre, one)).float().clamp(0, 1e6)
            added = ((own - centre) / spread).float().clamp(-1e6, 1e6)
            return torch.where(self.multiplies, (ratio + LOG_OFFSET).log(), added)

        return linked(values, mean), linked(mean, usual)

    def _centred(self, rows: Tensor, observed: Tensor) -> Tensor:
        """Less the mean of each phase of the season, and then that of each span of rows, since a level drifts."""
        for length, axis in ((self.period, 3), (self.span, 4)):
            folded, seen = self._folded(rows, length), self._folded(observed, length)
            means = folded.sum(axis, keepdim=True) / seen.sum(axis, keepdim=True).clamp(min=1)
            rows = flattened(folded - means * seen, 3, 4)
        return rows

    @staticmethod
    def _folded(rows: Tensor, length: int) -> Tensor:
        return rows.reshape(-1, int(rows.shape[1]), int(rows.shape[2]), int(rows.shape[3]) // length, length)


def _by_weekday(values: Tensor, observed: Tensor, weekday: Tensor) -> Tensor:
    """[B, V, 7] means of values that are 0 where missing."""
    empty = functional.pad(torch.zeros_like(values[..., :1]), (0, 6))
    return empty.scatter_add(2, weekday, values) / empty.scatter_add(2, weekday, observed).clamp(min=1)


def _period_and_span(design: Design) -> tuple[int, int]:
    """The rows of the seasonal profile, and the whole number of those periods that share a level."""
    rows, season = min(design.spec.context, MOST_ROWS), design.season
    week = PERIODS["week"] / design.spec.spacing.length
    if "week" in design.cycles and week.is_integer() and LEVEL_ROWS <= week <= rows / FEWEST_WEEKS:
        return int(week), int(week)
    period = season if rows >= 2 * season else 1
    return period, period * min(max(math.ceil(LEVEL_ROWS / period), 2), rows // period)


class OwnSlopes(nn.Module):
    def __init__(self, prior: OwnPrior) -> None:
        super().__init__()
        self.of_traits, self.spreads = constant(prior.of_traits), constant(prior.spreads[..., None])
        self.least, self.most = (constant(prior.mean_range[..., [end]]) for end in (0, 1))
        self.usual_noise = constant(prior.usual_noise[:, None, None])
        self.inflation = constant(prior.inflation[:, None, None])

    def forward(self, table: Table) -> tuple[Tensor, Tensor]:
        """The posterior's [B, V, F, 1] mean, and a [B, V, F, F] root of its covariance."""
        mean = torch.minimum(torch.maximum(self.of_traits @ table.traits, self.least), self.most)
        errors = table.y - mean.transpose(2, 3) @ table.x
        variance = self.inflation * noise_of(errors, table.observed, self.usual_noise).square()
        gram = table.x @ table.x.transpose(2, 3) * (self.spreads * self.spreads.transpose(1, 2)) / variance
        identity = torch.eye(int(gram.shape[2]), device=gram.device)
        root = self.spreads * inverse_root(identity + gram * (1 + RIDGE * identity))
        moment = table.x @ errors.transpose(2, 3) / variance
        return mean + root @ (root.transpose(2, 3) @ moment), root


def noise_of(errors: Tensor, count: Tensor, usual: Tensor) -> Tensor:
    """From the mean absolute error, which the few rows that events move do not sway."""
    total = errors.abs().sum(3, keepdim=True) + FEW_ROWS * usual
    return (total / count.clamp(min=FEW_ROWS)).clamp(min=LEAST_NOISE)


def inverse_root(matrix: Tensor) -> Tensor:
    """W with W W' the inverse of a small matrix that is at least the identity. ONNX has no solve, so Gram-Schmidt."""
    size = int(matrix.shape[-1])
    rest, found = torch.eye(size, device=matrix.device), []
    for done in range(1, size + 1):
        products = rest[..., :1].transpose(-2, -1) @ matrix @ rest
        length = products[..., :1].clamp(min=1).sqrt()
        found.append(rest[..., :1] / length)
        if done < size:
            rest = rest[..., 1:] - found[-1] * (products[..., 1:] / length)
    return torch.cat(found, -1)
