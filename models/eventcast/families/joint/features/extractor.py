"""All the features of a batch of windows."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eventcast.families.joint.design import Design
from eventcast.families.joint.features.blocks import constant, joined
from eventcast.families.joint.features.calendar import Calendar
from eventcast.families.joint.features.effects import MOST_REGRESSORS, effect_blocks, own_effect_blocks
from eventcast.families.joint.features.inputs import Inputs
from eventcast.families.joint.features.lags import hats
from eventcast.families.joint.features.last_year import last_year_blocks, year_lags
from eventcast.families.joint.features.responses import LARGEST_LOG_FACTOR, Curves, Effects, Responses
from eventcast.families.joint.features.scaling import LARGEST, Scale, Scaling
from eventcast.families.joint.features.series import Past, SeriesBlocks, series_blocks
from eventcast.families.joint.windows import Windows

INSTANCE, GLOBAL = 0, 1  # along the scaling axis
LEAD_KNOTS = 8
CLOSED = 0.1  # a row that known effects shrink below this factor says nothing of the level
# Global scaling stops applying to a window whose level is this many spreads outside the training range.
OUT_OF_RANGE = 0.25
LARGEST_BASELINE = 100.0


class SeriesFeatures(NamedTuple):
    """In two scalings. Instance scaling is of the series with its known effects taken out. Global scaling is of the
    series as it is, by the training data's mean and spread. `gain` and `shift` take a forecast in either to the
    output's units, which are those of `Scale`.
    """

    window: Tensor  # [B, 2, V, F]
    step: Tensor  # [B, 2, V, steps, F]
    baselines: Tensor  # [B, 2, V, steps, baselines]
    gain: Tensor  # [B, 2, V, steps]
    shift: Tensor  # [B, 2, V, steps]
    level: Tensor  # [B, V, F] where the window stands in the training range
    in_range: Tensor  # [B, V] from 1 down to 0, far outside it


class Features(NamedTuple):
    window: Tensor  # [B, F]
    step: Tensor  # [B, steps, F]
    lead: Tensor  # [B, steps, knots] a basis over how far ahead each step is
    excitation: Tensor | None  # [B, steps, forecast types] the log of the responses' rate over the mean rate
    series: SeriesFeatures | None


class Extractor(nn.Module):
    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        self.design = design
        self.inputs = Inputs(design)
        self.responses = Responses(design, curves)
        self.calendar = Calendar(design)
        self.of_calendar = nn.Buffer(torch.tensor(curves.of_calendar).float())
        self.scaling = Scaling(design)
        self.rates = constant(design.rates[: len(design.spec.forecast_types)])
        leads = np.arange(1.0, design.spec.horizon + 1)
        self.lead = constant(hats(leads, np.unique(np.geomspace(1, leads[-1], LEAD_KNOTS).round())))
        self.baseline_names: list[str] = []  # known after the first call

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> tuple[Features, Scale | None]:
        blocks = self.inputs(windows, steps)
        regressors = self.inputs.regressors(windows)
        effects = self.responses(windows, regressors)
        excitation = None
        if effects.on_rates is not None:
            ratio = 1 + effects.on_rates[..., steps] / self.rates[:, None]
            blocks.step["excitation"] = ratio.clamp(0.05, 1e3).log()
            excitation = blocks.step["excitation"].transpose(1, 2)
        series = scale = None
        if self.design.spec.variables:
            series, scale = self._series(windows, effects, regressors, steps)
        step = joined(blocks.step.values(), 1).transpose(1, 2)
        lead = self.lead[steps] + torch.zeros_like(step[..., :1])
        return Features(joined(blocks.window.values(), 1), step, lead, excitation, series), scale

    def _series(
        self, windows: Windows[Tensor], effects: Effects, regressors: Tensor | None, steps: Tensor
    ) -> tuple[SeriesFeatures, Scale]:
        design, scaling = self.design, self.scaling
        context, recent = design.spec.context, slice(-design.lookback, None)
        values, observed = scaling.observed(windows.values)
        adjusted, informative = values, observed
        if effects.known is not None:
            factor, addend = self._factor_and_addend(effects.known)
            adjusted = (values - addend[..., :context] * scaling.spread) / factor[..., :context]
            informative = observed & (factor[..., :context] > CLOSED)
        scale = scaling(adjusted[..., recent], informative[..., recent])
        training = Scale(scaling.mean, scaling.spread)

        # Between the two scalings: a value in the global one, times `ratio`, plus `moved`, is in the instance one.
        ratio = (scaling.spread / scale.size).float().clamp(1 / LARGEST, LARGEST)
        moved = scale.apply(scaling.mean)
        zero = scale.apply(torch.zeros_like(scale.centre))
        past = Past(
            torch.cat([scale.apply(adjusted), training.apply(values)], 1),
            torch.cat([informative, observed], 1).float(),
            torch.cat([zero, (zero - moved) / ratio], 1),
        )
        blocks = series_blocks(past, design, steps)
        if year_lags(design):
            blocks.update(last_year_blocks(past, design, steps))
        blocks.update(self._effect_blocks(past, effects, regressors, ratio, zero, steps))
        if design.cycles and design.settings.responses:
            blocks.update(self._cycle_blocks(windows, ratio, zero, steps))

        blank = torch.zeros_like(ratio) + torch.zeros_like(steps).float()  # [B, V, steps]
        gain, shift = blank + 1, blank
        if effects.known is not None:
            gain = factor[..., context + steps]
            shift = zero * (1 - gain) + addend[..., context + steps] * ratio
            # Noise that a factor does not scale is, once the factor is taken out, larger where the factor is small.
            departure = blocks.baselines["last"] - blocks.baselines["profile at the origin"]
            carried = (factor[..., context - 1 : context] / gain).clamp(max=1 / CLOSED)
            blocks.baselines["departure, unscaled"] = departure * torch.cat([carried, blank + 1], 1)
            blocks.step["log factor"] = torch.cat([gain, gain], 1).log()[:, :, None]
        self.baseline_names = list(blocks.baselines)
        both_blank = torch.cat([blank, blank], 1)
        baselines = torch.stack([baseline + both_blank for baseline in blocks.baselines.values()], 3)
        features = SeriesFeatures(
            self._by_scaling(joined(blocks.window.values(), 2)),
            self._by_scaling(joined(blocks.step.values(), 2).transpose(2, 3)),
            self._by_scaling(baselines.clamp(-LARGEST_BASELINE, LARGEST_BASELINE)),
            torch.stack([gain, ratio + blank], 1),
            torch.stack([shift, moved + blank], 1),
            *self._level(scale, training, blocks.baselines["last"]),
        )
        return features, scale

    def _factor_and_addend(self, effect: Tensor) -> tuple[Tensor, Tensor]:
        """The addend is in training spreads."""
        multiplies = self.responses.multiplies
        factor = effect.clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR).exp()
        return torch.where(multiplies, factor, 1.0), torch.where(multiplies, 0.0, effect)

    def _in_both_scalings(self, effect: Tensor, ratio: Tensor, zero: Tensor) -> Tensor:
        """[B, U, ...]: what an effect adds to a window at its mean level."""
        factor, addend = self._factor_and_addend(effect)
        scaled = zero * (1 - factor) + addend * ratio
        return torch.cat([scaled, scaled / ratio], 1).clamp(-LARGEST_BASELINE, LARGEST_BASELINE)

    def _effect_blocks(
        self, past: Past, effects: Effects, regressors: Tensor | None, ratio: Tensor, zero: Tensor, steps: Tensor
    ) -> SeriesBlocks:
        blocks, columns = SeriesBlocks(), []
        for name, effect in (("known", effects.known), ("unplanned", effects.unplanned)):
            if effect is not None:
                both = self._in_both_scalings(effect, ratio, zero)
                blocks.update(effect_blocks(name, both, self.design, steps))
                columns.append(both[:, :, None])
        numeric = sum(not covariate.categories for covariate in self.design.spec.covariates)
        if regressors is not None and numeric:
            shared = regressors[:, None, : min(numeric, MOST_REGRESSORS)]
            columns.append(shared + torch.zeros_like(past.zero)[..., None])
        if columns and self.design.lookback > 1:
            blocks.update(own_effect_blocks(past, torch.cat(columns, 2), self.design, steps))
        return blocks

    def _cycle_blocks(self, windows: Windows[Tensor], ratio: Tensor, zero: Tensor, steps: Tensor) -> SeriesBlocks:
        """The cycles as all the training data shows them, which a window's own few seasons do only roughly."""
        context, season = self.design.spec.context, self.design.season
        rows = torch.cat([torch.arange(context - season, context, device=steps.device), context + steps])
        cycles = self.of_calendar @ self.calendar.at(windows.wall[:, rows]).transpose(1, 2)
        cycles = self._in_both_scalings(cycles - cycles[..., :season].mean(2, keepdim=True), ratio, zero)
        # They cannot move a window by more than it moves in all.
        size = cycles[:, : len(self.of_calendar), :season].square().mean(2, keepdim=True).sqrt().clamp(min=1)
        cycles = cycles / torch.cat([size, size], 1)
        baselines = {"cycles": cycles[..., season:], "cycles at the origin": cycles[..., season - 1 : season]}
        return SeriesBlocks({}, {"cycles": cycles[:, :, None, season:]}, baselines)

    def _level(self, scale: Scale, training: Scale, last: Tensor) -> tuple[Tensor, Tensor]:
        """Levels beyond the training range all look alike."""
        scaling = self.scaling
        lowest, highest = training.apply(scaling.lowest), training.apply(scaling.highest)
        centre = training.apply(scale.centre)
        levels = torch.cat([centre, self._by_scaling(last)[:, GLOBAL]], 2)
        size = (scale.size / scaling.typical).float().clamp(0.01, 100).log()
        beyond = torch.maximum(centre - highest, lowest - centre).relu()[..., 0]
        level = joined([torch.minimum(torch.maximum(levels, lowest), highest), size], 2)
        return level, (1 - beyond / OUT_OF_RANGE).relu()

    def _by_scaling(self, stacked: Tensor) -> Tensor:
        """[B, U, ...] to [B, 2, V, ...]."""
        return stacked.reshape(-1, 2, len(self.design.spec.variables), *map(int, stacked.shape[2:]))
