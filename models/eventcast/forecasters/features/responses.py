"""Distributed lags: each event's learned response against the time since it, times its value, summed over events.

The curves are fitted by regression before any network is trained (recipes/ensemble/responses), and then frozen.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.arrays import Bools, Floats
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import constant, flattened
from eventcast.forecasters.features.holidays import Holidays
from eventcast.forecasters.features.impulses import EventGrid, Impulses
from eventcast.forecasters.features.own_slopes import OwnColumns, OwnPrior, OwnSlopes, Table, Tabulation

LEADS = 3  # rows before a planned event that it may already move
FEW_TAPS = 24  # for each output: up to so many, shifted copies are quicker than the Fourier transform


@dataclass(frozen=True)
class CurveErrors:
    """D draws from the posterior, less its mean."""

    on_series: Floats  # [V, D, sources, lags] of the planned sources, up to the horizon
    of_regressors: Floats  # [V, D, regressors]
    of_slopes: Floats  # [D, at least F] standard scores, for each window's own slopes


@dataclass(frozen=True)
class Curves:
    """Sources are the rows of `sources_of`. Lags run from -LEADS. A series' effect is in its training spreads, or
    is the log of a factor where it `multiplies`; a rate's is in events a step.
    """

    multiplies: Bools  # [V]
    planned: Bools  # [sources]
    on_series: Floats  # [V, sources, lags]
    on_rates: Floats  # [forecast types, sources, lags], with no rows if events are not forecast
    of_regressors: Floats  # [V, regressors]
    regressors_range: Floats  # [V, 2] the least and the most that they are trusted to do together
    of_calendar: Floats  # [V, calendar features], the cycles that all ids share
    # Of one event of each forecast type, of the mean value and at the usual time within its step, from lag 0.
    typical_on_series: Floats  # [V, forecast types, H]
    typical_on_rates: Floats  # [forecast types, forecast types, H]
    source_means: Floats  # [sources]
    own: OwnPrior | None = None  # where ids respond differently
    differing: frozenset[tuple[int, int]] = frozenset()  # the variables and the types' codes that it covers
    errors: CurveErrors | None = None  # where a scenario can change the series
    # Codes of planned types: those that showed no effect at all, and those whose values showed none on any rate.
    without_effect: tuple[int, ...] = ()
    sizeless: tuple[int, ...] = ()


class Effects(NamedTuple):
    """Each is None where the model has no such source or target."""

    known: Tensor | None  # [B, V, T] of covariates, holidays and planned events
    unplanned: Tensor | None  # [B, V, T] of the other events up to the origin
    on_rates: Tensor | None  # [B, forecast types, H] events a step above the mean rate


def sources_of(impulses: Impulses) -> Tensor:
    """[B, sources, T + 1]."""
    return torch.cat([flattened(part, 1, 2) for part in impulses if part is not None], 1)


class _Convolution(nn.Module):
    """Of only the sources that have an effect."""

    def __init__(self, kernels: Floats) -> None:
        super().__init__()
        used = np.flatnonzero(kernels.any((0, 2))) if kernels.any() else np.zeros(1, np.int64)
        self.longest = int(np.flatnonzero(kernels.any((0, 1))).max(initial=LEADS)) - LEADS
        self.used = constant(used, torch.int64)
        self.weight = nn.Buffer(torch.tensor(kernels[:, used, : LEADS + self.longest + 1]).float().flip(2))

    def forward(self, sources: Tensor, first: int = 0) -> Tensor:
        """The effect on the rows from `first` to T - 1."""
        padded = functional.pad(sources[:, self.used], (self.longest, LEADS - 1))
        return convolved(padded[..., first:], self.weight)


def convolved(signals: Tensor, kernels: Tensor) -> Tensor:
    """As `conv1d`, which with so few channels is many times slower in PyTorch than the Fourier transform."""
    if torch.onnx.is_in_onnx_export():
        return functional.conv1d(signals, kernels)
    rows, length = signals.shape[2], signals.shape[2] - kernels.shape[2] + 1
    if kernels.is_cpu and len(taps := kernels.nonzero()) <= FEW_TAPS * min(len(kernels), 4):
        total = signals.new_zeros(len(signals), len(kernels), length)
        for (output, source, lag), weight in zip(taps.tolist(), kernels[kernels != 0].tolist(), strict=True):
            total[:, output].add_(signals[:, source, lag : lag + length], alpha=weight)
        return total
    size = 32 * math.ceil(rows / 32)
    spectra, responses = torch.fft.rfft(signals, size).permute(2, 0, 1), torch.fft.rfft(kernels, size).conj()
    products = spectra @ responses.permute(2, 1, 0)
    result: Tensor = torch.fft.irfft(products.permute(1, 2, 0), size)[..., :length]
    return result


class Responses(nn.Module):
    def __init__(self, design: Design, curves: Curves, candidates: OwnColumns | None = None) -> None:
        """Training gives `candidates`, to choose the ids' own columns from their `own_table`."""
        super().__init__()
        self.context, self.horizon = design.spec.context, design.spec.horizon
        self.grid = EventGrid(design)
        self.planned = self.unplanned = self.on_rates = None
        if curves.on_series.size and curves.planned.any():
            self.planned = _Convolution(np.where(curves.planned[:, None], curves.on_series, 0))
        if curves.on_series.size and not curves.planned.all():
            self.unplanned = _Convolution(np.where(curves.planned[:, None], 0, curves.on_series))
        if curves.on_rates.size:
            self.on_rates = _Convolution(curves.on_rates)
        self.of_regressors = nn.Buffer(constant(curves.of_regressors))
        self.least, self.most = (nn.Buffer(constant(curves.regressors_range[:, [end]])) for end in (0, 1))
        self.multiplies = constant(curves.multiplies[:, None], torch.bool)
        if self.on_rates is not None:
            known_rows = np.arange(self.context + self.horizon + 1) < self.context
            usual = curves.source_means[:, None] * (curves.planned[:, None] | known_rows)
            self.usual_response = constant(self.on_rates(torch.tensor(usual[None]).float(), self.context))
            self.descendants = nn.Buffer(torch.tensor(_descendants(curves.typical_on_rates)).float().flip(2))
        self.own_slopes = None if curves.own is None else OwnSlopes(curves.own)
        if (columns := curves.own.columns if curves.own else candidates) is not None:
            self.holidays = Holidays(design) if Holidays.applies(design) else None
            self.own_columns = _Convolution(columns.kernels.reshape(-1, *columns.kernels.shape[2:]))
            self.tabulation = Tabulation(design, curves.multiplies, columns.like)

    def forward(self, windows: Windows[Tensor], regressors: Tensor | None) -> Effects:
        effects, sources = self.pooled(windows, regressors)
        if self.own_slopes is None:
            return effects
        assert effects.known is not None
        table = self.own_table(windows, effects, sources)
        slopes, _ = self.own_slopes(table)
        return effects._replace(known=effects.known + (slopes.transpose(2, 3) @ table.columns)[:, :, 0])

    def of_columns(self, regressors: Tensor) -> Tensor:
        """[B, V, T] the part of the known effects that is linear in the regressors."""
        return torch.minimum(torch.maximum(self.of_regressors @ regressors, self.least), self.most)

    def own_table(self, windows: Windows[Tensor], effects: Effects, sources: Tensor | None) -> Table:
        assert effects.known is not None
        parts = [] if sources is None else [sources]
        if self.holidays is not None:
            parts.append(functional.pad(self.holidays.is_day_off(windows.wall), (0, 1))[:, None])
        columns = self.own_columns(torch.cat(parts, 1))
        variables = len(self.multiplies)
        columns = columns.reshape(-1, variables, int(columns.shape[1]) // variables, self.context + self.horizon)
        pooled = effects.known if effects.unplanned is None else effects.known + effects.unplanned
        table: Table = self.tabulation(windows, pooled, columns)
        return table

    def pooled(self, windows: Windows[Tensor], regressors: Tensor | None) -> tuple[Effects, Tensor | None]:
        """The effects that all ids share, and their sources."""
        known = unplanned = on_rates = sources = None
        if regressors is not None and self.of_regressors.numel():
            known = self.of_columns(regressors)
        if self.planned or self.unplanned or self.on_rates:
            sources = sources_of(self.grid(windows))
            if self.planned is not None:
                known = self.planned(sources) if known is None else known + self.planned(sources)
            if self.unplanned is not None:
                unplanned = self.unplanned(sources)
            if self.on_rates is not None:
                first_hand = self.on_rates(sources, self.context) - self.usual_response
                on_rates = convolved(functional.pad(first_hand, (self.horizon - 1, 0)), self.descendants)
        return Effects(known, unplanned, on_rates), sources


def _descendants(kernels: Floats) -> Floats:
    """[C, C, H]: an expected event, those that it brings, those that they bring, and so on (the Hawkes resolvent)."""
    # A fit with more than one offspring an event would grow without bound.
    branching = np.abs(np.linalg.eigvals(kernels.sum(2))).max()
    kernels = kernels / max(branching, 1.0)
    types, _, horizon = kernels.shape
    active = np.flatnonzero(kernels[..., 1:].any((0, 1))) + 1
    side_by_side = kernels[..., active].transpose(0, 2, 1).reshape(types, -1)
    total = np.zeros((horizon, types, types))
    total[0] = np.eye(types)
    for lag in range(1, horizon):
        earlier = total[lag - active[active <= lag]].reshape(-1, types)
        total[lag] = side_by_side[:, : len(earlier)] @ earlier
    return np.ascontiguousarray(total.transpose(1, 2, 0))
