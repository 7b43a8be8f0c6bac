"""The autoregressive decoder (VSMHN equations 10 and 11, RNN-ODE 19 and 20).

It departs from the papers in two ways. It may be told each step's events, so that a path obeys the events drawn for
it. And its location is a gated sum of the previous value and a few baselines, which it learns in far fewer steps.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.generative.encoder import mlp

LEAST_SPREAD = 0.01
PERSISTENCE = 0.8
# For the previous value; the effect now and a step before; the seasonal profile now and a step before.
INITIAL_WEIGHTS = (PERSISTENCE, 1.0, -PERSISTENCE, 1.0, -PERSISTENCE)


class SeriesDecoder(nn.Module):
    def __init__(self, design: Design, embed_values: nn.Module, drive: int) -> None:
        super().__init__()
        settings = design.settings
        self.variables = len(design.spec.variables)
        self.uses_baselines = settings.responses
        self.embed_values = embed_values  # φ, shared with the encoder
        self.start = mlp(3 * settings.width, settings.width, settings.width)
        self.rnn = nn.GRU(settings.embedding + drive, settings.width, batch_first=True)
        self.head = mlp(settings.width + drive, settings.width, self.variables * (2 + len(INITIAL_WEIGHTS)))
        self.initial_weights = constant(INITIAL_WEIGHTS)

    def distributions(
        self, state: Tensor, previous: Tensor, observed: Tensor, drive: Tensor, baselines: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each step's [N, steps, V] location and spread given the value before it, and the last [N, W] state."""
        embedded = self.embed_values(torch.cat([previous, observed], 2))
        states, last = self.rnn(torch.cat([embedded, drive], 2), state[None])
        outputs = self.head(torch.cat([states, drive], 2))
        outputs = outputs.reshape(-1, int(previous.shape[1]), self.variables, 2 + len(INITIAL_WEIGHTS))
        location, spread = outputs[..., 0], outputs[..., 1]
        if self.uses_baselines:
            weights = self.initial_weights + outputs[..., 2:]
            location = location + (weights * torch.cat([previous[..., None], baselines], 3)).sum(3)
            spread = 3 * spread - 1
        return location, functional.softplus(spread) + LEAST_SPREAD, last[0]


class DecoderStep(nn.Module):
    """One step of a roll-out, for N draws. The first four arguments and results are carried from step to step."""

    CARRIED = 4

    def __init__(self, decoder: SeriesDecoder) -> None:
        super().__init__()
        self.decoder = decoder

    def forward(
        self,
        state: Tensor,
        previous: Tensor,
        lower: Tensor,
        upper: Tensor,
        drive: Tensor,
        baselines: Tensor,
        noise: Tensor,
    ) -> tuple[Tensor, ...]:
        previous = previous[:, None]
        observed = torch.ones_like(previous)
        location, spread, state = self.decoder.distributions(
            state, previous, observed, drive[:, None], baselines[:, None]
        )
        # Not clipped yet, so that draws on a bound still have an order.
        value = location[:, 0] + spread[:, 0] * noise
        bounded = torch.minimum(torch.maximum(value, lower), upper)
        return state, bounded.clamp(-LIMIT, LIMIT), lower * 1, upper * 1, value
