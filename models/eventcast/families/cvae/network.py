"""The conditional VAE: its evidence lower bound, and the roll-out that is exported."""

from typing import Generic, NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import kl_divergence

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.encoder import Gaussian, HybridEncoder, extractor
from eventcast.families.cvae.event_decoder import EventDecoder
from eventcast.families.cvae.features import A, GuideInputs
from eventcast.families.cvae.guides import EventGuide, SeriesGuide, poisson_loss
from eventcast.families.cvae.inputs import Inputs, Noise
from eventcast.families.cvae.likelihood import log_likelihood
from eventcast.families.cvae.scaling import LIMIT
from eventcast.families.cvae.sequences import EventSequence
from eventcast.families.cvae.series_decoder import Frame, SeriesDecoder
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN


class Targets(NamedTuple, Generic[A]):
    values: A  # [B, H, V] scaled, 0 where missing
    seen: A  # [B, H, V]
    half_unit: A  # [B, V]: half of 1, scaled, for counts; else 0
    counts: A  # [B, H, C, CELLS]
    watched: A  # [B, H]: whether the step lies within the data


class Network(nn.Module):
    usual: Tensor

    def __init__(self, design: Design, example: Inputs[Tensor]) -> None:
        super().__init__()
        self.design, settings = design, design.settings
        # Trained first, and then put here.
        self.series_guide: SeriesGuide | None = None
        self.event_guide: EventGuide | None = None
        self.encoder = HybridEncoder(design, example.sequences)
        self.prior, self.posterior = (Gaussian(settings.width, settings.latent) for _ in range(2))
        self.embed_latent = extractor(settings.latent, settings.width)
        self.series_decoder = None
        if design.writes_series and self.encoder.embed_values is not None:
            drive = settings.embedding + example.sequences.known.shape[-1] + 4 * len(design.spec.variables)
            self.series_decoder = SeriesDecoder(design, self.encoder.embed_values, drive)
        self.event_decoder = EventDecoder(design) if design.writes_events else None
        usual = torch.tensor(design.rates[: len(design.spec.forecast_types)]) / CELLS
        self.register_buffer("usual", usual, persistent=False)

    def negative_elbo(self, inputs: Inputs[Tensor], targets: Targets[Tensor], events: EventSequence[Tensor]) -> Tensor:
        """RNN-ODE Algorithm 1 (VSMHN equation 5), for each step of the horizon. `events` run through the horizon."""
        design, settings = self.design, self.design.settings
        series_state, event_state = self._states(inputs)
        summary = torch.cat([series_state, event_state], -1)
        if self.series_decoder is not None:
            future = torch.cat([targets.values.clamp(-LIMIT, LIMIT), targets.seen], -1)
            series_state = self.encoder.series_state(future, inputs.sequences, before=series_state)
        if design.writes_events:
            event_state = self.encoder.event_state(events)
        prior = self.prior(summary)
        posterior = self.posterior(torch.cat([series_state, event_state], -1))
        condition = self._condition(summary, posterior.rsample((settings.elbo_samples,)).transpose(0, 1))
        with torch.no_grad():
            quantiles, baseline, _ = self._guidance(inputs.guide)

        loss = settings.kl_weight * kl_divergence(posterior, prior).sum(-1)
        if self.series_decoder is not None:
            frame, bounds = self._frame(inputs, quantiles), inputs.sequences
            location, spread = self.series_decoder.teacher_forced(condition, frame, targets.values, targets.seen)
            truth, half_unit = targets.values[:, None], targets.half_unit[:, None, None]
            low, high = truth <= bounds.lower[:, None, None], truth >= bounds.upper[:, None, None]
            fit = log_likelihood(settings.noise, truth - location, spread, half_unit, low, high)
            loss = loss - (fit * targets.seen[:, None]).sum((2, 3)).mean(1)
        if self.event_decoder is not None:
            expected = self.event_decoder(condition) * baseline[:, None]
            misfit = poisson_loss(expected.log(), _by_cell(targets.counts)[:, None]).sum(3)
            loss = loss + (misfit * targets.watched.repeat_interleave(CELLS, 1)[:, None]).sum(2).mean(1)
        mean: Tensor = loss.mean() / design.spec.horizon
        return mean

    def roll_out(self, inputs: Inputs[Tensor], noise: Noise[Tensor]) -> dict[str, Tensor]:
        """RNN-ODE Algorithm 2 (VSMHN Algorithm 1), from given random numbers."""
        summary = torch.cat(self._states(inputs), -1)
        prior = self.prior(summary)
        mean, spread = prior.loc[:, None], prior.scale[:, None]
        quantiles, baseline, members = self._guidance(inputs.guide)
        outputs = {}
        if self.series_decoder is not None:
            condition, bounds = self._condition(summary, mean + spread * noise.series_latent), inputs.sequences
            frame = self._frame(inputs, quantiles)
            paths = self.series_decoder.roll_out(condition, frame, noise.series_noise, bounds.lower, bounds.upper)
            outputs["paths"] = paths.permute(0, 3, 2, 1)  # [B, V, H, S]
            if quantiles is not None:
                outputs["guide_quantiles"] = quantiles.permute(0, 3, 2, 1)  # [B, Q, V, H]
        if self.event_decoder is not None:
            factors = self.event_decoder.unrolled(self._condition(summary, mean + spread * noise.event_latent))
            outputs["factors"] = factors.transpose(2, 3)  # [B, S, C, M]
            if members is not None:
                outputs["guide_cells"] = baseline.transpose(1, 2)  # [B, C, M]
                outputs["member_cells"] = members.permute(1, 0, 3, 2)  # [B, E, C, M]
        return outputs

    def _states(self, inputs: Inputs[Tensor]) -> tuple[Tensor, Tensor]:
        """An input that is ablated or absent gives a state of zeros."""
        design, encoder, sequences = self.design, self.encoder, inputs.sequences
        nothing = sequences.known.new_zeros(sequences.known.shape[0], design.settings.width)
        series = encoder.series_state(sequences.past, sequences) if design.reads_series else nothing
        return series, encoder.event_state(inputs.events) if design.reads_events else nothing

    def _condition(self, summary: Tensor, latent: Tensor) -> Tensor:
        return torch.cat([summary[:, None].expand(-1, latent.shape[1], -1), self.embed_latent(latent)], -1)

    def _guidance(self, inputs: GuideInputs[Tensor]) -> tuple[Tensor | None, Tensor, Tensor | None]:
        """[B, H, V, Q] quantiles, and [B, M, C] expected events: pooled, then by member."""
        quantiles = None if self.series_guide is None else self.series_guide.eval().pooled(inputs)
        if self.event_guide is None:
            return quantiles, self.usual[None, None], None
        members = self.event_guide.eval()(inputs).clamp(min=-25).exp()
        return quantiles, _by_cell(self.event_guide.pooled(members)), _by_cell(members)

    def _frame(self, inputs: Inputs[Tensor], quantiles: Tensor | None) -> Frame:
        sequences, context, horizon = inputs.sequences, self.design.spec.context, self.design.spec.horizon
        first = sequences.past[:, -1] * float(self.design.reads_series)
        known = [self.encoder.embed_time(sequences.clock[:, -horizon:]), sequences.known[:, context:]]
        if quantiles is None:
            centre = first.new_zeros(first.shape[0], horizon, len(self.design.spec.variables))
            return Frame(centre, centre + 1, first, torch.cat([*known, *[centre] * 4], -1))
        low, centre, high = (quantiles[..., index] for index in (LEVELS.index(0.1), MEDIAN, LEVELS.index(0.9)))
        width = (high - low) / 4 + 1e-3
        narrowing = torch.cat([width[:, :1], width[:, :-1]], 1).log() - width.log()
        shape = [centre.clamp(-LIMIT, LIMIT), width.log() / 2, narrowing, ((high + low) / 2 - centre) / width]
        return Frame(centre, width, first * 0, torch.cat([*known, *shape], -1))


def _by_cell(by_step: Tensor) -> Tensor:
    """[..., H, C, CELLS] to [..., M, C]."""
    return by_step.transpose(-1, -2).flatten(-3, -2)


class FlatRollOut(nn.Module):
    """`roll_out` with flat arguments and results, as ONNX wants them."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def named(self, *arrays: Tensor) -> dict[str, Tensor]:
        count = len(Noise._fields)
        return self.network.roll_out(Inputs.from_flat(arrays[:-count]), Noise(*arrays[-count:]))

    def forward(self, *arrays: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.named(*arrays).values())
