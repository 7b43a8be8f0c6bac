"""The conditional VAE: its evidence lower bound, and all that comes before a roll-out."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import Normal, kl_divergence
from torch.nn import functional

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.features.lags import carried_forward
from eventcast.forecasters.features.responses import Curves
from eventcast.forecasters.generative.encoder import EventEncoder, Gaussian, SeriesEncoder, embedding
from eventcast.forecasters.generative.event_decoder import EventDecoder
from eventcast.forecasters.generative.likelihood import log_likelihood, poisson_loss
from eventcast.forecasters.generative.sequences import Sequences, SeriesSequence
from eventcast.forecasters.generative.series_decoder import SeriesDecoder


class Future(NamedTuple):
    """What followed each window."""

    values: Tensor  # [B, H, V] float64, NaN where missing
    counts: Tensor  # [B, H, C, CELLS]
    exposure: Tensor  # [B, H, C, CELLS]
    windows: Windows[Tensor]  # with the events of the horizon known too
    events_known: Tensor  # [B] 1 where the series decoder is given those events, else 0


class Encoded(NamedTuple):
    series: SeriesSequence | None
    series_state: Tensor  # [B, W], zeros for an input that is absent
    event_state: Tensor
    time: Tensor  # [B, H, embedding] of the steps ahead
    known: Tensor  # [B, H, F]

    @property
    def summary(self) -> Tensor:
        return torch.cat([self.series_state, self.event_state], 1)

    @property
    def ahead(self) -> Tensor:
        return torch.cat([self.time, self.known], 2)


class Vae(nn.Module):
    def __init__(self, design: Design, curves: Curves, example: Windows[Tensor]) -> None:
        super().__init__()
        self.design, settings, spec = design, design.settings, design.spec
        self.sequences = Sequences(design, curves)
        known = self.sequences.known(example).shape[2]
        self.embed_time = embedding(self.sequences.calendar.at(example.wall).shape[2], settings.embedding)  # ψ
        self.series_encoder = SeriesEncoder(design, known) if spec.variables else None
        self.event_encoder = EventEncoder(design) if design.reads_events or design.forecasts_events else None
        self.prior = Gaussian(settings.width, settings.latent)
        self.posterior = Gaussian(settings.width, settings.latent)
        self.embed_latent = embedding(settings.latent, settings.width)
        self.told_types = len(spec.forecast_types) if design.forecasts_events and design.reads_events else 0
        self.series_decoder = None
        if design.forecasts_series and self.series_encoder is not None:
            drive = settings.embedding + known + (self.told_types + 1 if self.told_types else 0)
            self.series_decoder = SeriesDecoder(design, self.series_encoder.embed_values, drive)
        self.event_decoder = EventDecoder(design, settings.embedding + known) if design.forecasts_events else None
        self.event_effects = nn.Buffer(torch.tensor(curves.typical_on_series).float().flip(2))
        self.half_units = constant([0.5 * support.whole for support in design.supports], torch.float64)

    def negative_elbo(self, windows: Windows[Tensor], future: Future) -> Tensor:
        """RNN-ODE Algorithm 1 (VSMHN equation 5), for each step of the horizon."""
        settings = self.design.settings
        past = self._encode(windows)
        posterior = self._posterior(past, future)
        condition = self._condition(past, posterior.rsample((settings.elbo_samples,)).transpose(0, 1))
        loss = settings.kl_weight * kl_divergence(posterior, self.prior(past.summary)).sum(1)
        if self.series_decoder is not None:
            loss = loss - self._series_log_likelihood(past, condition, future)
        if self.event_decoder is not None:
            log_expected = self.event_decoder(condition, past.ahead)
            by_cell = poisson_loss(log_expected, future.counts[:, None], future.exposure[:, None])
            loss = loss + by_cell.sum((2, 3, 4)).mean(1)
        mean: Tensor = loss.mean() / self.design.spec.horizon
        return mean

    def forward(
        self,
        windows: Windows[Tensor],
        series_latent: Tensor,
        event_latent: Tensor,
        counts: Tensor,
        future_events_known: Tensor,
    ) -> dict[str, Tensor]:
        """RNN-ODE Algorithm 2 (VSMHN Algorithm 1) from [B, S, Z] standard normal draws, up to the series' roll-out.

        `counts`, [B, S, C, H], are the events of each of the series' draws, and count where `future_events_known` is 1.
        """
        past = self._encode(windows)
        prior = self.prior(past.summary)
        mean, spread = prior.loc[:, None], prior.scale[:, None]
        outputs = {}
        if self.event_decoder is not None:
            condition = self._condition(past, mean + spread * event_latent)
            expected = self.event_decoder(condition, past.ahead).exp()
            outputs["cells"] = expected.transpose(2, 3).flatten(3)
        if self.series_decoder is not None and past.series is not None:
            condition = self._condition(past, mean + spread * series_latent)
            drive, baselines = self._decoder_inputs(past, counts, future_events_known)
            outputs |= {
                "state": self.series_decoder.start(condition).flatten(0, 1),
                "previous": _for_each_draw(past.series.values[:, -1], counts),
                "lower": _for_each_draw(past.series.lower, counts),
                "upper": _for_each_draw(past.series.upper, counts),
                "drive": drive.transpose(0, 1),
                "baselines": baselines.transpose(0, 1),
                "centre": past.series.scale.centre,
                "size": past.series.scale.size,
            }
        return outputs

    def _encode(self, windows: Windows[Tensor]) -> Encoded:
        design, lookback = self.design, self.design.lookback
        known = self.sequences.known(windows)
        time = self.embed_time(self.sequences.calendar.at(windows.wall[:, self.sequences.first_row :]))
        series = None
        nothing = torch.zeros_like(windows.offset)[:, None].expand(-1, design.settings.width)
        series_state = event_state = nothing
        if self.series_encoder is not None:
            series = self.sequences.series(windows)
            series_state = self.series_encoder(
                series.values, series.observed, known[:, :lookback], time[:, :lookback], None
            )
        if design.reads_events:
            event_state = self._event_state(windows, windows.offset)
        return Encoded(series, series_state, event_state, time[:, lookback:], known[:, lookback:])

    def _posterior(self, past: Encoded, future: Future) -> Normal:
        """RNN-ODE equation 18: the encoders read on through the horizon."""
        series_state, event_state = past.series_state, past.event_state
        if self.series_decoder is not None and self.series_encoder is not None:
            truth, observed = _scaled_future(past, future)
            truth = truth.clamp(-LIMIT, LIMIT)
            series_state = self.series_encoder(truth, observed, past.known, past.time, series_state)
        if self.event_decoder is not None:
            horizon = torch.full_like(future.events_known, self.design.spec.horizon)
            event_state = self._event_state(future.windows, horizon)
        posterior: Normal = self.posterior(torch.cat([series_state, event_state], 1))
        return posterior

    def _event_state(self, windows: Windows[Tensor], end: Tensor) -> Tensor:
        assert self.event_encoder is not None
        events = self.sequences.events(windows, end)
        state: Tensor = self.event_encoder(events, self.embed_time(events.clock))
        return state

    def _condition(self, past: Encoded, latent: Tensor) -> Tensor:
        summary = past.summary[:, None].expand(-1, latent.shape[1], -1)
        return torch.cat([summary, self.embed_latent(latent)], 2)

    def _decoder_inputs(self, past: Encoded, counts: Tensor, future_events_known: Tensor) -> tuple[Tensor, Tensor]:
        """[B * S, H, F] of each step, and [B * S, H, V, 4] baselines."""
        assert past.series is not None
        horizon = self.design.spec.horizon
        drive = _for_each_draw(past.ahead, counts)
        effect, profile = _for_each_draw(past.series.effect, counts), _for_each_draw(past.series.profile, counts)
        if self.told_types:
            is_known = _for_each_draw(future_events_known[:, None, None], counts)
            events = counts.flatten(0, 1) * is_known
            flag = is_known + torch.zeros_like(drive[..., :1])
            drive = torch.cat([drive, 2 * events.log1p().transpose(1, 2), flag], 2)
            # The padding's first row stands for the origin, which the horizon's events do not reach.
            drawn = functional.conv1d(functional.pad(events, (horizon, 0)), self.event_effects).transpose(1, 2)
            effect = (effect + drawn * _for_each_draw(past.series.effect_unit[:, None], counts)).clamp(-LIMIT, LIMIT)
        return drive, torch.stack([effect[:, 1:], effect[:, :-1], profile[:, 1:], profile[:, :-1]], 3)

    def _series_log_likelihood(self, past: Encoded, condition: Tensor, future: Future) -> Tensor:
        """[B], with the true earlier values as inputs (teacher forcing)."""
        assert self.series_decoder is not None
        assert past.series is not None
        series, draws = past.series, condition.shape[1]
        truth, observed = _scaled_future(past, future)
        counts = future.counts.sum(3).transpose(1, 2)[:, None].expand(-1, draws, -1, -1)
        last = series.values[:, -1:]
        filled = carried_forward(truth.mT, observed.mT, last.mT).mT.clamp(-LIMIT, LIMIT)
        previous = torch.cat([last, filled[:, :-1]], 1)
        was_observed = torch.cat([torch.ones_like(last), observed[:, :-1]], 1)
        location, spread, _ = self.series_decoder.distributions(
            self.series_decoder.start(condition).flatten(0, 1),
            _for_each_draw(previous, counts),
            _for_each_draw(was_observed, counts),
            *self._decoder_inputs(past, counts, future.events_known),
        )
        location, spread = location.unflatten(0, (-1, draws)), spread.unflatten(0, (-1, draws))
        half_unit = (self.half_units / series.scale.size[..., 0]).float()[:, None, None]
        truth = truth[:, None]
        low, high = truth <= series.lower[:, None, None], truth >= series.upper[:, None, None]
        fit = log_likelihood(self.design.settings.noise, truth - location, spread, half_unit, low, high)
        return (fit * observed[:, None]).sum((2, 3)).mean(1)


def _scaled_future(past: Encoded, future: Future) -> tuple[Tensor, Tensor]:
    """[B, H, V] values, 0 where missing, and whether each was observed."""
    assert past.series is not None
    return past.series.scale.apply(future.values.mT).mT.nan_to_num(), (~future.values.isnan()).float()


def _for_each_draw(by_window: Tensor, by_draw: Tensor) -> Tensor:
    """[B, ...] to [B * S, ...], where `by_draw` is [B, S, ...]."""
    rest = [int(size) for size in by_window.shape[1:]]
    return by_window[:, None].expand(-1, by_draw.shape[1], *rest).reshape(-1, *rest)
