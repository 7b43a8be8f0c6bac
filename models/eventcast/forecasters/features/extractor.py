"""All the features of a batch of windows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eventcast.arrays import Bools
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import SeriesBlocks, constant, joined
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.effects import MOST_REGRESSORS, effect_blocks, factor_blocks, own_effect_blocks
from eventcast.forecasters.features.events import Events
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.lags import hats
from eventcast.forecasters.features.last_year import last_year_blocks, last_years_peaks, peak_lag, year_lags
from eventcast.forecasters.features.past import GLOBAL, INSTANCE, LARGEST_BASELINE, Past, PastScaling
from eventcast.forecasters.features.responses import Curves, Effects, Responses
from eventcast.forecasters.features.scaling import Scale
from eventcast.forecasters.features.series import series_blocks

LEAD_KNOTS = 8
EXCITATION_RANGE = (0.05, 1e3)
SIZED_BLOCKS = ("known effect", "own effect", "log factor")  # of the series, which grow with a plan's value


class SeriesFeatures(NamedTuple):
    """In the two scalings of `Past`."""

    window: Tensor  # [B, 2, V, F]
    step: Tensor  # [B, 2, steps, V, F]
    baselines: Tensor  # [B, 2, steps, V, baselines]
    gain: Tensor  # [B, 2, steps, V, 1]
    shift: Tensor
    level: Tensor  # [B, V, F] where the window stands in the training range
    in_range: Tensor  # [B, V] from 1 down to 0, far outside it


class Features(NamedTuple):
    window: Tensor  # [B, F]
    step: Tensor  # [B, steps, F]
    lead: Tensor  # [B, steps, knots] a basis over how far ahead each step is
    excitation: Tensor | None  # [B, steps, forecast types] the log of the responses' rate over the mean rate
    series: SeriesFeatures | None


def map_tensors(function: Callable[[Tensor], Tensor], batch: Any) -> Any:
    """Of a named tuple of tensors, which may hold others, and None."""
    if batch is None:
        return None
    if isinstance(batch, Tensor):
        return function(batch)
    return type(batch)(*(map_tensors(function, field) for field in batch))


class Extractor(nn.Module):
    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        self.design = design
        self.inputs = Inputs(design)
        self.responses = Responses(design, curves)
        self.calendar = Calendar(design)
        self.of_calendar = nn.Buffer(torch.tensor(curves.of_calendar).float())
        self.scaling = PastScaling(design, curves)
        self.any_multiplies = bool(curves.multiplies.any())
        self.rates = constant(design.rates[: len(design.spec.forecast_types)])
        leads = np.arange(1.0, design.spec.horizon + 1)
        self.lead = constant(hats(leads, np.unique(np.geomspace(1, leads[-1], LEAD_KNOTS).round())))
        self.sizeless = curves.sizeless
        # Known after the first call: the names of the baselines, and the widths of the blocks about each step.
        self.baseline_names: list[str] = []
        self._widths: dict[str, int] = {}
        self._series_widths: dict[str, int] = {}

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> tuple[Features, Scale | None]:
        blocks = self.inputs(windows, steps)
        regressors = self.inputs.regressors(windows)
        effects = self.responses(windows, regressors)
        excitation = None
        if effects.on_rates is not None:
            ratio = 1 + effects.on_rates[..., steps] / self.rates[:, None]
            blocks.step["excitation"] = ratio.clamp(*EXCITATION_RANGE).log()
            excitation = blocks.step["excitation"].transpose(1, 2)
        series = scale = None
        if self.design.spec.variables:
            series, scale = self._series(windows, effects, regressors, steps)
        self._widths = {name: int(block.shape[1]) for name, block in blocks.step.items()}
        step = joined(blocks.step.values(), 1).transpose(1, 2)
        lead = self.lead[steps] + 0 * step[..., :1]  # one for each window, in fewer operators than `expand`
        return Features(joined(blocks.window.values(), 1), step, lead, excitation, series), scale

    def hidden_from_events(self) -> Bools | None:
        """Which features of a step tell the size of a plan that moves no rate by its size: the series', then the rest.

        From a few dozen events, a network would learn that it does.
        """
        if not self.sizeless:
            return None
        reading = Events(self.design).reading_values(self.sizeless)
        series = [np.full(width, name in SIZED_BLOCKS) for name, width in self._series_widths.items()]
        others = [reading.get(name, np.zeros(width, bool)) for name, width in self._widths.items()]
        return np.concatenate(series * len(self.design.spec.variables) + others)

    def _series(
        self, windows: Windows[Tensor], effects: Effects, regressors: Tensor | None, steps: Tensor
    ) -> tuple[SeriesFeatures, Scale]:
        design = self.design
        past = self.scaling(windows, effects.known)
        blocks = series_blocks(past, design, steps)
        if year_lags(design):
            blocks.update(last_year_blocks(past, design, steps))
        blocks.update(self._effect_blocks(past, effects, regressors, steps))
        if effects.known is not None and self.any_multiplies:
            departure = blocks.baselines["last"] - blocks.baselines["profile at the origin"]
            blocks.update(factor_blocks(past, departure, steps))
        if design.cycles and design.settings.responses:
            blocks.update(self._cycle_blocks(windows, past, steps))

        self.baseline_names = list(blocks.baselines)
        self._series_widths = {name: int(block.shape[2]) for name, block in blocks.step.items()}
        gain = past.gain[..., steps + 1]
        shift = self._by_scaling(past.shift[..., steps + 1])
        if peak_lag(design) and not year_lags(design):
            shift = shift + self._by_scaling(gain * last_years_peaks(past, design, steps))[:, INSTANCE, None]
        baselines = _at_each_step(list(blocks.baselines.values()), int(steps.shape[0]))
        features = SeriesFeatures(
            self._by_scaling(joined(blocks.window.values(), 2)),
            self._by_scaling(joined(blocks.step.values(), 2)).permute(0, 1, 4, 2, 3),
            self._by_scaling(baselines).transpose(2, 3),
            self._by_scaling(gain[..., None]).transpose(2, 3),
            shift[..., None].transpose(2, 3),
            self.scaling.level(past.scale, self._by_scaling(blocks.baselines["last"])[:, GLOBAL]),
            self.scaling.in_range(past.scale),
        )
        return features, past.scale

    def _effect_blocks(self, past: Past, effects: Effects, regressors: Tensor | None, steps: Tensor) -> SeriesBlocks:
        blocks, columns = SeriesBlocks(), []
        for name, effect in (("known", effects.known), ("unplanned", effects.unplanned)):
            if effect is not None:
                scaled = self.scaling.in_both(effect, past)
                blocks.update(effect_blocks(name, scaled, self.design, steps))
                columns.append(scaled[:, :, None])
        numeric = sum(not covariate.categories for covariate in self.design.spec.covariates)
        if regressors is not None and numeric:
            shared = regressors[:, None, : min(numeric, MOST_REGRESSORS)]
            columns.append(shared + torch.zeros_like(past.zero)[..., None])
        if columns and self.design.lookback > 1:
            blocks.update(own_effect_blocks(past, torch.cat(columns, 2), self.design, steps))
        return blocks

    def _cycle_blocks(self, windows: Windows[Tensor], past: Past, steps: Tensor) -> SeriesBlocks:
        """The cycles as all the training data shows them, which a window's own few seasons do only roughly."""
        context, season = self.design.spec.context, self.design.season
        rows = torch.cat([torch.arange(context - season, context, device=steps.device), context + steps])
        cycles = self.of_calendar @ self.calendar.at(windows.wall[:, rows]).transpose(1, 2)
        cycles = self.scaling.in_both(cycles - cycles[..., :season].mean(2, keepdim=True), past)
        # They cannot move a window by more than it moves in all.
        size = cycles[:, : len(self.of_calendar), :season].square().mean(2, keepdim=True).sqrt().clamp(min=1)
        cycles = cycles / torch.cat([size, size], 1)
        baselines = {"cycles": cycles[..., season:], "cycles at the origin": cycles[..., season - 1 : season]}
        return SeriesBlocks({}, {"cycles": cycles[:, :, None, season:]}, baselines)

    def _by_scaling(self, stacked: Tensor) -> Tensor:
        """[B, U, ...] to [B, 2, V, ...]."""
        return stacked.reshape(-1, 2, len(self.design.spec.variables), *map(int, stacked.shape[2:]))


def _at_each_step(baselines: list[Tensor], steps: int) -> Tensor:
    """[B, U, steps, baselines]. One lookup, as broadcasting and stacking would take two operators a baseline."""
    lengths = np.array([int(baseline.shape[2]) for baseline in baselines])
    places = lengths.cumsum() - lengths + np.minimum(np.arange(steps)[:, None], lengths - 1)
    in_a_row = torch.cat(baselines, 2).clamp(-LARGEST_BASELINE, LARGEST_BASELINE)
    return in_a_row[..., torch.as_tensor(places, device=in_a_row.device)]
