"""The decoder of the closed loop: each step's events from the path so far, then its values given those events.

Each head is a linear model plus a network's correction. Training starts the linear ones by regression, since a few
hundred failures among a hundred thousand steps would take gradient descent long to notice.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.generative.series_decoder import LEAST_SPREAD

# The location is a weighted sum of these. The first two follow the path, and the others are its `baselines`.
TERMS = ("previous", "distance", "unit", "one", "zero", "effect", "effect before", "profile", "profile before")
CORRECTION = 0.3  # the scale of the network's part in their weights
LEAST_RATE, MOST_RATE = -20.0, 10.0  # logarithms
FURTHEST = 0.25  # of the training range: a risk is followed this far beyond it


class Known(NamedTuple):
    """What is known of some steps before any is drawn. The leading axes are [N] or [N, steps]."""

    drive: Tensor  # [..., F] the calendar, covariates and plans
    plans: Tensor  # [..., P] whether each planned type begins or is on
    baselines: Tensor  # [..., V, terms - 2]
    usual: Tensor  # [..., V] the training mean, in the window's scale
    unit: Tensor  # [..., V] likewise the training spread


class JointDecoder(nn.Module):
    """`lately` is the step before's counts, and for each type that lasts, whether it was on and for how long.

    `events` are a step's own: which types began, which are on, which were on before it, and its plans.
    """

    def __init__(self, design: Design, drive: int, plans: int, lasting: int) -> None:
        super().__init__()
        variables, types, width = design.spec.variables, len(design.spec.forecast_types), design.settings.width
        self.variables, self.drive = len(variables), drive
        inputs, events = 3 * self.variables + types + 2 * lasting + drive, types + 2 * lasting + plans
        self.rnn = nn.LSTM(inputs, width, batch_first=True)
        self.linear_rates = nn.Linear(inputs, types)
        self.rate_layer = nn.Linear(width, width)
        self.rate_readout = nn.Linear(width, types, bias=False)
        outputs = self.variables * (len(TERMS) + 1)
        self.linear_weights = nn.Linear(events, outputs)
        self.value_layer = nn.Linear(width + events, width)
        self.value_readout = nn.Linear(width, outputs, bias=False)
        self.going_on = nn.Linear(width + types + 2 * lasting, max(lasting, 1))
        for layer in (self.linear_rates, self.rate_readout, self.linear_weights, self.value_readout):
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)
        ranges = torch.tensor([[(end - v.mean) / v.spread for end in (v.lowest, v.highest)] for v in variables])
        margin = FURTHEST * ranges.diff()[:, 0]
        self.lowest, self.highest = constant(ranges[:, 0] - margin), constant(ranges[:, 1] + margin)
        self.correction = constant(([CORRECTION] * len(TERMS) + [1.0]) * self.variables)

    def inputs(self, previous: Tensor, observed: Tensor, lately: Tensor, known: Known) -> tuple[Tensor, Tensor]:
        """What the RNN reads, and the [..., V, terms]. Wear is absolute, so it also reads the training data's scale."""
        distance = (previous - known.usual).clamp(-LIMIT, LIMIT)
        position = torch.minimum(torch.maximum(distance / known.unit, self.lowest), self.highest).clamp(-LIMIT, LIMIT)
        terms = torch.cat([previous[..., None], distance[..., None], known.baselines], -1)
        return torch.cat([position, previous, observed, lately, known.drive], -1), terms

    def log_rates(self, inputs: Tensor, state: Tensor, ode: Tensor | float) -> Tensor:
        """[..., C] the intensity over a step."""
        rates: Tensor = self.linear_rates(inputs) + self.rate_readout(torch.tanh(self.rate_layer(state) + ode))
        return rates.clamp(LEAST_RATE, MOST_RATE)

    @torch.no_grad()
    def shrink(self, amount: float) -> None:
        """A proximal step of a lasso on what is known ahead. A few hundred events are soon learned by their dates."""
        by_input = self.rnn.get_parameter("weight_ih_l0")[:, -self.drive :]
        by_input.mul_((1 - amount / (by_input.square().mean(0).sqrt() + 1e-12)).relu())
        for weights in (self.linear_rates.weight[:, -self.drive :], self.rate_readout.weight):
            weights.copy_(functional.softshrink(weights, amount))

    def log_odds_on(self, state: Tensor, lately: Tensor) -> Tensor:
        """[..., lasting] that an event which was on, or has just begun, is on at the step's end."""
        odds: Tensor = self.going_on(torch.cat([state, lately], -1))
        return odds

    def values(self, state: Tensor, events: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
        """[..., V] the location and the spread. An event that resets a level puts -1 on the distance."""
        hidden = torch.tanh(self.value_layer(torch.cat([state, events], -1)))
        outputs = self.linear_weights(events) + self.correction * self.value_readout(hidden)
        outputs = outputs.reshape(-1, *map(int, state.shape[1:-1]), self.variables, len(TERMS) + 1)
        weights, spread = outputs.split([len(TERMS), 1], -1)
        return (weights * terms).sum(-1), functional.softplus(spread[..., 0]) + LEAST_SPREAD


class LoopStep(nn.Module):
    """One step of N paths. The first five arguments and results are carried from step to step.

    A type's next event comes when its intensity has used up an exponential `wait`. So stratified waits give evenly
    spread first events, and a small change in a plan makes a small change in a path.
    """

    CARRIED = 5

    def __init__(self, decoder: JointDecoder, once: Tensor, lasting: list[int]) -> None:
        super().__init__()
        self.decoder, self.lasting = decoder, lasting
        self.repeats = None if once.all() else constant(1 - once)
        self.types = len(once)

    def forward(
        self,
        state: Tensor,
        memory: Tensor,
        previous: Tensor,
        lately: Tensor,
        wait: Tensor,
        drive: Tensor,
        plans: Tensor,
        baselines: Tensor,
        usual: Tensor,
        unit: Tensor,
        lower: Tensor,
        upper: Tensor,
        observed: Tensor,
        ode: Tensor,
        given: Tensor,
        free: Tensor,
        noise: Tensor,
        fresh_wait: Tensor,
        uniform: Tensor,
        ending: Tensor,
    ) -> tuple[Tensor, ...]:
        """A path has the `given` events, and where `free` is 1, those that it draws too."""
        inputs, terms = self.decoder.inputs(previous, observed, lately, Known(drive, plans, baselines, usual, unit))
        _, (state, memory) = self.decoder.rnn(inputs[:, None], (state[None], memory[None]))
        state, memory = state[0], memory[0]
        rates = self.decoder.log_rates(inputs, state, ode).exp()
        wait = wait - rates
        is_due = wait < 0
        counts = is_due.float()
        if self.repeats is not None:  # the rest of the step's intensity, rounded at random
            counts = counts * (1 + self.repeats * (uniform - wait).floor())
        counts = given + free * counts
        began = counts.clamp(max=1)
        events, now = [began], [counts.log1p()]
        if self.lasting:
            _, was_on, age = lately.split([self.types, len(self.lasting), len(self.lasting)], 1)
            on = torch.maximum(was_on, began[:, self.lasting]) * (self.decoder.log_odds_on(state, lately) > ending)
            events, now = [began, on, was_on], [*now, on, (age.exp() + 1).log() * on]
        location, spread = self.decoder.values(state, torch.cat([*events, plans], 1), terms)
        # The drawn value is not clipped yet, so that draws on a bound still have an order.
        value = location + spread * noise
        bounded = torch.minimum(torch.maximum(value, lower), upper)
        drawn = torch.cat([value, location, spread, rates, counts], 1)
        return state, memory, bounded, torch.cat(now, 1), torch.where(is_due, fresh_wait, wait), drawn
