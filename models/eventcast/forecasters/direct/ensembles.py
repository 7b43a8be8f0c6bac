"""The two heads: quantiles of the series, and expected events."""

import torch
from torch import Tensor, nn

from eventcast.arrays import Bools
from eventcast.forecasters.components.design import CELLS, LEVELS, MEDIAN, Design
from eventcast.forecasters.direct.backbone import Backbone
from eventcast.forecasters.direct.variants import DirectInputs, Variant
from eventcast.forecasters.features.blocks import constant
from eventcast.forecasters.features.past import GLOBAL

# Where in a step an event falls is mostly noise, so that output is made slow to learn.
TIMING_GAIN = 0.25
LARGEST_EXPONENT = 25.0
# With so many separate horizons to train on, half of a network's correction is used. On few it learns their luck.
HALF_TRUST = 5


class SeriesEnsemble(nn.Module):
    """Gives [rows, steps, G, Q] quantiles: a weighted sum of the baselines, and gaps on either side of it.

    The network corrects initial weights and widths, which a linear fit sets for each lead before training.
    In training each member gives its own, along a first axis. Afterwards their corrections are averaged.
    """

    def __init__(self, design: Design, variant: Variant, example: DirectInputs) -> None:
        super().__init__()
        assert example.baselines is not None
        self.variant = variant
        self.variables, self.baselines = example.baselines.shape[2:]
        outputs = self.variables * (self.baselines + len(LEVELS) + 1)
        self.backbone = Backbone(design.settings, variant, example, outputs, is_gated=True)
        knots = example.lead.shape[2]
        self.initial_weights = nn.Buffer(torch.zeros(knots, self.variables * self.baselines))
        self.initial_width = nn.Buffer(torch.ones(knots, self.variables))
        # The factor on its bands when they are lent to exponential smoothing, whose errors may be larger.
        self.lent_width = nn.Buffer(torch.ones(len(design.spec.variables), 1, 1))
        self.trust = design.horizons / (design.horizons + HALF_TRUST)
        self.spacing = constant(_spacing())
        logarithms = design.logarithms if variant.scaling == GLOBAL else [None] * self.variables
        self.has_logarithms = any(logarithms)
        self.log_spreads = constant([[logarithm.spread if logarithm else 0.0] for logarithm in logarithms])

    def forward(self, inputs: DirectInputs) -> Tensor:
        assert inputs.baselines is not None
        assert inputs.gain is not None
        assert inputs.shift is not None
        steps = int(inputs.lead.shape[1])
        shape = (-1, steps, self.variables)
        outputs, size = self.backbone(inputs), self.baselines + len(LEVELS) + 1
        if self.training:
            outputs = outputs.reshape(self.backbone.members, *shape, size)
        else:
            # A product, since ONNX Runtime is slow to sum over a first axis.
            shares = outputs.new_full((1, self.backbone.members), self.trust / self.backbone.members)
            outputs = (shares @ outputs.reshape(self.backbone.members, -1)).reshape(*shape, size)
        weights, offset, spread, gaps = outputs.split([self.baselines, 1, 1, len(LEVELS) - 1], -1)
        initial_weights = (inputs.lead @ self.initial_weights).reshape(*shape, self.baselines)
        width = (inputs.lead @ self.initial_width)[..., None]
        # Corrections count in the linear fit's own errors, so the network's noise is small where those are.
        correction = (weights * inputs.baselines).sum(-1, keepdim=True) + offset
        median = torch.addcmul((initial_weights * inputs.baselines).sum(-1, keepdim=True), correction, width)
        quantiles = torch.addcmul(median, softplus(gaps + spread) @ self.spacing, width)
        if self.has_logarithms:
            grown = (quantiles * self.log_spreads).clamp(max=LARGEST_EXPONENT).exp()
            quantiles = torch.where(self.log_spreads > 0, grown, quantiles)
        return torch.addcmul(inputs.shift, quantiles, inputs.gain)


class EventEnsemble(nn.Module):
    """Gives [E, B, steps, C, CELLS]: the log of the expected events in each cell."""

    def __init__(self, design: Design, variant: Variant, example: DirectInputs) -> None:
        super().__init__()
        self.variant = variant
        self.types = len(design.spec.forecast_types)
        self.backbone = Backbone(design.settings, variant, example, self.types * (2 + CELLS), is_gated=False)
        self.initial_log_rate = nn.Buffer(torch.tensor(design.rates[: self.types]).log()[:, None])
        self.initial_timing = nn.Buffer(torch.zeros(self.types, CELLS))
        self.initial_excitation = nn.Buffer(torch.zeros(self.types, 1))
        self.shown: Tensor | None
        self.register_buffer("shown", None, persistent=False)

    def hide(self, features: Bools) -> None:
        """It does not see these among the first features of each step."""
        self.shown = torch.ones(self.backbone.step.weight.shape[1])
        self.shown[: len(features)] = torch.from_numpy(~features)

    def forward(self, inputs: DirectInputs) -> Tensor:
        steps = int(inputs.lead.shape[1])
        if self.shown is not None:
            inputs = inputs._replace(step=inputs.step * self.shown)
        outputs = self.backbone(inputs).reshape(self.backbone.members, -1, steps, self.types, 2 + CELLS)
        log_rate, excitation, timing = outputs.split([1, 1, CELLS], -1)
        if inputs.excitation is not None:
            log_rate = log_rate + (self.initial_excitation + excitation) * inputs.excitation[..., None]
        timing = self.initial_timing + TIMING_GAIN * timing
        # log_softmax is slow over so short an axis.
        log_share = timing - timing.clamp(max=30).exp().sum(-1, keepdim=True).log()
        log_expected: Tensor = self.initial_log_rate + log_rate.clamp(-20, 15) + log_share
        return log_expected


def _spacing() -> Tensor:
    """[gaps, Q]: sums the gaps outward from the median. Equal gaps give a logistic distribution."""
    widths = torch.tensor(LEVELS).logit().diff()
    spacing = torch.zeros(len(widths), len(LEVELS))
    for gap, width in enumerate(widths):
        if gap < MEDIAN:
            spacing[gap, : gap + 1] = -width
        else:
            spacing[gap, gap + 1 :] = width
    return spacing


def softplus(x: Tensor) -> Tensor:
    """Spelled out, since both PyTorch's and ONNX Runtime's own are several times slower on a CPU."""
    x = x.clamp(-15, 80)
    return (1 + x.exp()).log()
