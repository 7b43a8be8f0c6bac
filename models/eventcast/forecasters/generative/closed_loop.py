"""The papers' VAE with its decoders rolled out together: a path's events see its series, and its series its events."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import CELLS, Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.features.extractor import map_tensors
from eventcast.forecasters.features.lags import carried_forward
from eventcast.forecasters.features.responses import Curves
from eventcast.forecasters.generative.cvae import Cvae, Encoded, Future, Target, previous_values
from eventcast.forecasters.generative.encoder import mlp
from eventcast.forecasters.generative.event_decoder import Ode
from eventcast.forecasters.generative.joint_decoder import JointDecoder, Known
from eventcast.forecasters.generative.likelihood import poisson_loss
from eventcast.forecasters.generative.sequences import SeriesSequence

WARM_UP = 16  # the decoder reads so many rows before the origin, since the encoder's patches blur the latest
ALIKE = 0.25  # ids share a scale if a window moves by this share of what they all do together


class Log(NamedTuple):
    """Events by row, from one before the warm-up to the end of the horizon."""

    counts: Tensor  # [B, rows, C] of the forecast types
    on: Tensor  # [B, rows, lasting]
    lately: Tensor  # [B, rows, C + 2 lasting] as the next step reads them
    plans: Tensor  # [B, rows, P]


class Taught(NamedTuple):
    """The horizon as it was: [B, H, ...], all that the decoder learns from."""

    warm_up: Tensor  # the inputs of the rows before it
    inputs: Tensor
    terms: Tensor
    events: Tensor
    lately: Tensor
    on: Tensor
    could_be_on: Tensor
    counts: Tensor  # [B, H, C, CELLS]
    exposure: Tensor  # [B, H, C]
    target: Target


class ClosedLoop(Cvae):
    def __init__(self, design: Design, curves: Curves, example: Windows[Tensor], once: Sequence[bool]) -> None:
        """`once` says which types come at most once a step."""
        super().__init__(design, curves, example)
        self.types, width = len(design.spec.forecast_types), design.settings.width
        self.warm_up = min(WARM_UP, design.lookback)
        states = list(enumerate(self.sequences.grid.states))
        self._drawn_states = [i for i, s in states if s.on < self.types and s.off is None and not s.by_value]
        self._planned_states = [i for i, s in states if s.is_planned(design.spec) and not s.by_value]
        self.lasting = [states[index][1].on for index in self._drawn_states]
        plans = self._log(example).plans.shape[2]
        drive = self.sequences.calendar.at(example.wall).shape[2] + self.known_width - 1 + plans
        self.start = mlp(3 * width, width, 2 * width)
        self.ode = Ode(design)
        for layer in (self.start[2], self.ode.readout_state):  # they begin by leaving the decoder as it is
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)
        self.decoder = JointDecoder(design, drive, plans, len(self.lasting))
        self.once = constant(once)
        self.cell_shares = nn.Buffer(torch.full((self.types, CELLS), 1 / CELLS))  # where in a step each type falls
        pairs = zip(design.movements, design.spec.variables, strict=True)
        self.alike = constant([[move.typical > ALIKE * variable.spread] for move, variable in pairs], torch.bool)

    def forward(self, windows: Windows[Tensor], latent: Tensor) -> dict[str, Tensor]:
        """All that comes before the roll-out, from [B, S, Z] standard normal draws. `LoopStep` has the names."""
        past, log = self._encode(windows), self._log(windows)
        assert past.series is not None
        series, condition = past.series, self._from_prior(past, latent)
        known = self._known(series, past.calendar, past.all_known, log)
        start = self._warmed(self._warm_up(series, known, log))[:, None] + self.start(condition)
        state, memory = start.flatten(0, 1).split(self.design.settings.width, 1)
        return {
            "state": state,
            "memory": memory,
            "ode": self._ode(condition),
            "previous": series.values[:, -1],
            "lately": log.lately[:, self.warm_up],
            "given": log.counts[:, self.warm_up + 1 :],  # between the last row and the origin
            **{name: array[:, self.warm_up :] for name, array in known._asdict().items()},
            "lower": series.lower.clamp(-LIMIT, LIMIT),
            "upper": series.upper.clamp(-LIMIT, LIMIT),
            "centre": series.scale.centre,
            "size": series.scale.size,
            "cell_shares": self.cell_shares + torch.zeros_like(windows.offset)[:, None, None],
        }

    def taught(self, windows: Windows[Tensor], future: Future) -> Taught:
        sequences = self.sequences
        calendar = sequences.calendar.at(windows.wall[:, sequences.first_row :])
        return self._taught(sequences.series(windows), calendar, sequences.known(windows), future)

    def decoder_fit(self, taught: Taught, start: Tensor | float = 0.0, ode: Tensor | float = 0.0) -> Tensor:
        """[N] the log-likelihood, given what the latent variable adds to the RNN's start and to the intensity."""
        state, memory = (self._warmed(taught.warm_up) + start)[None].chunk(2, 2)
        states, _ = self.decoder.rnn(taught.inputs, (state.contiguous(), memory.contiguous()))
        fit = self._fit_of_series(taught.target, *self.decoder.values(states, taught.events, taught.terms))
        log_rates, counts = self.decoder.log_rates(taught.inputs, states, ode), taught.counts.sum(3)
        rates = log_rates.exp()
        trial = torch.where(counts > 0, -(1e-12 - (-rates).expm1()).log(), taught.exposure * rates)
        loss = torch.where(self.once > 0, trial, poisson_loss(log_rates, counts, taught.exposure)).sum((1, 2))
        if self.lasting:
            odds = self.decoder.log_odds_on(states, taught.lately)
            loss = loss + (taught.could_be_on * (functional.softplus(odds) - taught.on * odds)).sum((1, 2))
        return fit - loss

    def _log_likelihood(self, past: Encoded, condition: Tensor, future: Future) -> Tensor:
        assert past.series is not None
        taught = self._taught(past.series, past.calendar, past.all_known, future)
        if (draws := condition.shape[1]) > 1:
            taught = map_tensors(lambda part: part.repeat_interleave(draws, 0), taught)
        fit = self.decoder_fit(taught, self.start(condition).flatten(0, 1), self._ode(condition))
        return fit.reshape(-1, draws).mean(1)

    def _taught(self, series: SeriesSequence, calendar: Tensor, columns: Tensor, future: Future) -> Taught:
        log, before, ahead = self._log(future.windows), slice(self.warm_up, -1), slice(self.warm_up + 1, None)
        known = self._known(series, calendar, columns, log)
        warm_up, known = self._warm_up(series, known, log), Known(*(part[:, self.warm_up :] for part in known))
        lately, began, on, was_on = (
            log.lately[:, before],
            log.counts[:, ahead].clamp(max=1),
            log.on[:, ahead],
            log.on[:, before],
        )
        inputs, terms = self.decoder.inputs(*previous_values(series, future), lately, known)
        events, exposure = torch.cat([began, on, was_on, known.plans], 2), future.exposure.mean(3)
        could_be_on = torch.maximum(was_on, began[..., self.lasting]) * (exposure[..., :1] > 0)
        target = self._target(series, future)
        return Taught(warm_up, inputs, terms, events, lately, on, could_be_on, future.counts, exposure, target)

    def _warm_up(self, series: SeriesSequence, known: Known, log: Log) -> Tensor:
        previous, observed = (
            functional.pad(rows, (0, 0, 1, 0))[:, -self.warm_up - 1 : -1] for rows in (series.values, series.observed)
        )
        known = Known(*(part[:, : self.warm_up] for part in known))
        return self.decoder.inputs(previous, observed, log.lately[:, : self.warm_up], known)[0]

    def _warmed(self, inputs: Tensor) -> Tensor:
        """[B, 2W] the RNN's state and memory at the origin."""
        return torch.cat(self.decoder.rnn(inputs)[1], 2)[0]

    def _ode(self, condition: Tensor) -> Tensor:
        """[B * S, H, W]."""
        return self.ode.by_step(self.ode.solve(self.ode.start(condition))).flatten(0, 1)

    def _log(self, windows: Windows[Tensor]) -> Log:
        spec, grid = self.design.spec, self.sequences.grid(windows)
        counts = grid.counts.sum(2)
        on, plans = counts[:, :0], [torch.zeros_like(counts[:, :1])]  # an ONNX input cannot be empty
        lately = [counts[:, : self.types].log1p()]
        if spec.planned_types:
            plans = [counts[:, self.types :].clamp(max=1)]
        if grid.states is not None and self._planned_states:
            plans.append(grid.states[:, self._planned_states, 1].clamp(0, 1))
        if grid.states is not None and self.lasting:
            on = (grid.states[:, self._drawn_states, 0] > 0.5).float()
            rows = torch.ones_like(on).cumsum(2)
            lately += [on, (rows - carried_forward(rows, 1 - on, torch.zeros_like(on[..., :1]))).log1p()]
        kept = slice(spec.context - self.warm_up, spec.context + spec.horizon + 1)
        parts = (counts[:, : self.types], on, torch.cat(lately, 1), torch.cat(plans, 1))
        return Log(*(functional.pad(part, (1, 0))[..., kept].transpose(1, 2) for part in parts))

    def _known(self, series: SeriesSequence, calendar: Tensor, columns: Tensor, log: Log) -> Known:
        """Of the warm-up and the horizon."""
        scaling, rows = self.sequences.scaling, self.warm_up + self.design.spec.horizon
        plans = log.plans[:, 1:]
        drive = torch.cat([calendar[:, -rows:], columns[:, -rows:, 1:], plans], 2)
        # A window unlike the training data, or one of ids unlike each other, goes by its own scale alone.
        centre, size = series.scale
        is_usual = self.alike & (centre >= scaling.lowest) & (centre <= scaling.highest)
        usual = torch.where(is_usual, (scaling.mean - centre) / size, 0.0).float().clamp(-LIMIT, LIMIT)
        unit = torch.where(is_usual, scaling.spread / size, 1.0).float().clamp(1 / LIMIT, LIMIT)
        zero = (-centre / size).float().clamp(-LIMIT, LIMIT)
        effect, profile = (functional.pad(x, (0, 0, self.warm_up, 0)) for x in (series.effect, series.profile))
        moving = torch.stack([effect[:, 1:], effect[:, :-1], profile[:, 1:], profile[:, :-1]], 3)
        each_row = torch.zeros_like(moving[..., :1])
        fixed = torch.cat([unit, torch.ones_like(unit), zero / LIMIT], 2)[:, None] + each_row
        usual, unit = ((column[:, None] + each_row)[..., 0] for column in (usual, unit))
        return Known(drive, plans, torch.cat([fixed, moving], 3), usual, unit)
