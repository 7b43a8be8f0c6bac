"""What the open and the closed loop share: the two encoders, and the conditional prior and posterior."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import Normal, kl_divergence

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.features.lags import carried_forward
from eventcast.forecasters.features.responses import Curves
from eventcast.forecasters.generative.encoder import EventEncoder, Gaussian, SeriesEncoder, embedding
from eventcast.forecasters.generative.likelihood import log_likelihood
from eventcast.forecasters.generative.sequences import Sequences, SeriesSequence


class Future(NamedTuple):
    """What followed each window."""

    values: Tensor  # [B, H, V] float64, NaN where missing
    counts: Tensor  # [B, H, C, CELLS]
    exposure: Tensor  # [B, H, C, CELLS]
    windows: Windows[Tensor]  # with the events of the horizon known too
    events_known: Tensor  # [B] 1 where the series decoder is given those events, else 0


class Target(NamedTuple):
    """[B, H, V] in each window's scale."""

    values: Tensor
    observed: Tensor
    half_unit: Tensor
    is_lowest: Tensor
    is_highest: Tensor


class Encoded(NamedTuple):
    series: SeriesSequence | None
    series_state: Tensor  # [B, W], zeros for an input that is absent
    event_state: Tensor
    time: Tensor  # [B, H, embedding] of the steps ahead
    calendar: Tensor  # [B, R + H, F]
    all_known: Tensor  # [B, R + H, F]

    @property
    def known(self) -> Tensor:
        return self.all_known[:, -int(self.time.shape[1]) :]

    @property
    def summary(self) -> Tensor:
        return torch.cat([self.series_state, self.event_state], 1)

    @property
    def ahead(self) -> Tensor:
        return torch.cat([self.time, self.known], 2)


class Cvae(nn.Module):
    def __init__(self, design: Design, curves: Curves, example: Windows[Tensor]) -> None:
        super().__init__()
        self.design, settings, spec = design, design.settings, design.spec
        self.sequences = Sequences(design, curves)
        self.known_width = known = self.sequences.known(example).shape[2]
        self.embed_time = embedding(self.sequences.calendar.at(example.wall).shape[2], settings.embedding)  # ψ
        self.series_encoder = SeriesEncoder(design, known) if spec.variables else None
        self.event_encoder = EventEncoder(design) if design.reads_events or design.forecasts_events else None
        self.prior = Gaussian(settings.width, settings.latent)
        self.posterior = Gaussian(settings.width, settings.latent)
        self.embed_latent = embedding(settings.latent, settings.width)
        self.half_units = constant([0.5 * support.whole for support in design.supports], torch.float64)

    def negative_elbo(self, windows: Windows[Tensor], future: Future) -> Tensor:
        """RNN-ODE Algorithm 1 (VSMHN equation 5), for each step of the horizon."""
        settings = self.design.settings
        past = self._encode(windows)
        posterior = self._posterior(past, future)
        condition = self._condition(past, posterior.rsample((settings.elbo_samples,)).transpose(0, 1))
        loss = settings.kl_weight * kl_divergence(posterior, self.prior(past.summary)).sum(1)
        mean: Tensor = (loss - self._log_likelihood(past, condition, future)).mean() / self.design.spec.horizon
        return mean

    def _log_likelihood(self, past: Encoded, condition: Tensor, future: Future) -> Tensor:
        """[B] of what followed, with the true earlier values as inputs (teacher forcing)."""
        raise NotImplementedError

    def _encode(self, windows: Windows[Tensor]) -> Encoded:
        design, lookback = self.design, self.design.lookback
        known = self.sequences.known(windows)
        calendar = self.sequences.calendar.at(windows.wall[:, self.sequences.first_row :])
        time = self.embed_time(calendar)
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
        return Encoded(series, series_state, event_state, time[:, lookback:], calendar, known)

    def _posterior(self, past: Encoded, future: Future) -> Normal:
        """RNN-ODE equation 18: the encoders read on through the horizon."""
        series_state, event_state = past.series_state, past.event_state
        if self.design.forecasts_series and self.series_encoder is not None and past.series is not None:
            truth, observed = scaled_future(past.series, future)
            truth = truth.clamp(-LIMIT, LIMIT)
            series_state = self.series_encoder(truth, observed, past.known, past.time, series_state)
        if self.design.forecasts_events:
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

    def _from_prior(self, past: Encoded, draws: Tensor) -> Tensor:
        """The condition, for [B, S, Z] standard normal draws."""
        prior = self.prior(past.summary)
        return self._condition(past, prior.loc[:, None] + prior.scale[:, None] * draws)

    def _target(self, series: SeriesSequence, future: Future) -> Target:
        truth, observed = scaled_future(series, future)
        half_unit = (self.half_units / series.scale.size[..., 0]).float()[:, None]
        return Target(truth, observed, half_unit, truth <= series.lower[:, None], truth >= series.upper[:, None])

    def _fit_of_series(self, target: Target, location: Tensor, spread: Tensor) -> Tensor:
        """[N] the log-likelihood under [N, H, V] distributions."""
        error, noise = target.values - location, self.design.settings.noise
        fit = log_likelihood(noise, error, spread, target.half_unit, target.is_lowest, target.is_highest)
        return (fit * target.observed).sum((1, 2))


def scaled_future(series: SeriesSequence, future: Future) -> tuple[Tensor, Tensor]:
    """[B, H, V] values, 0 where missing, and whether each was observed."""
    return series.scale.apply(future.values.mT).mT.nan_to_num(), (~future.values.isnan()).float()


def previous_values(series: SeriesSequence, future: Future) -> tuple[Tensor, Tensor]:
    """[B, H, V] the latest value before each step, and whether it was the last step's."""
    (truth, observed), last = scaled_future(series, future), series.values[:, -1:]
    filled = carried_forward(truth.mT, observed.mT, last.mT).mT.clamp(-LIMIT, LIMIT)
    return torch.cat([last, filled[:, :-1]], 1), torch.cat([torch.ones_like(last), observed[:, :-1]], 1)


def for_each_draw(by_window: Tensor, by_draw: Tensor) -> Tensor:
    """[B, ...] to [B * S, ...], where `by_draw` is [B, S, ...]."""
    rest = [int(size) for size in by_window.shape[1:]]
    return by_window[:, None].expand(-1, by_draw.shape[1], *rest).reshape(-1, *rest)
