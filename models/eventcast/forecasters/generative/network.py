"""The VAE as the papers have it, an open loop: its events do not see its series."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT
from eventcast.forecasters.features.responses import Curves
from eventcast.forecasters.generative.cvae import Cvae, Encoded, Future, Target, for_each_draw, previous_values
from eventcast.forecasters.generative.event_decoder import EventDecoder
from eventcast.forecasters.generative.likelihood import poisson_loss
from eventcast.forecasters.generative.series_decoder import SeriesDecoder


class Vae(Cvae):
    def __init__(self, design: Design, curves: Curves, example: Windows[Tensor]) -> None:
        super().__init__(design, curves, example)
        settings, spec, known = design.settings, design.spec, self.known_width
        self.told_types = len(spec.forecast_types) if design.forecasts_events and design.reads_events else 0
        self.series_decoder = None
        if design.forecasts_series and self.series_encoder is not None:
            drive = settings.embedding + known + (self.told_types + 1 if self.told_types else 0)
            self.series_decoder = SeriesDecoder(design, self.series_encoder.embed_values, drive)
        self.event_decoder = EventDecoder(design, settings.embedding + known) if design.forecasts_events else None
        self.event_effects = nn.Buffer(torch.tensor(curves.typical_on_series).float().flip(2))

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
        outputs = {}
        if self.event_decoder is not None:
            condition = self._from_prior(past, event_latent)
            expected = self.event_decoder(condition, past.ahead).exp()
            outputs["cells"] = expected.transpose(2, 3).flatten(3)
        if self.series_decoder is not None and past.series is not None:
            condition = self._from_prior(past, series_latent)
            drive, baselines = self._decoder_inputs(past, counts, future_events_known)
            outputs |= {
                "state": self.series_decoder.start(condition).flatten(0, 1),
                "previous": for_each_draw(past.series.values[:, -1], counts),
                "lower": for_each_draw(past.series.lower, counts),
                "upper": for_each_draw(past.series.upper, counts),
                "drive": drive.transpose(0, 1),
                "baselines": baselines.transpose(0, 1),
                "centre": past.series.scale.centre,
                "size": past.series.scale.size,
            }
        return outputs

    def _decoder_inputs(self, past: Encoded, counts: Tensor, future_events_known: Tensor) -> tuple[Tensor, Tensor]:
        """[B * S, H, F] of each step, and [B * S, H, V, 4] baselines."""
        assert past.series is not None
        horizon = self.design.spec.horizon
        drive = for_each_draw(past.ahead, counts)
        effect, profile = for_each_draw(past.series.effect, counts), for_each_draw(past.series.profile, counts)
        if self.told_types:
            is_known = for_each_draw(future_events_known[:, None, None], counts)
            events = counts.flatten(0, 1) * is_known
            flag = is_known + torch.zeros_like(drive[..., :1])
            drive = torch.cat([drive, 2 * events.log1p().transpose(1, 2), flag], 2)
            # The padding's first row stands for the origin, which the horizon's events do not reach.
            drawn = functional.conv1d(functional.pad(events, (horizon, 0)), self.event_effects).transpose(1, 2)
            effect = (effect + drawn * for_each_draw(past.series.effect_unit[:, None], counts)).clamp(-LIMIT, LIMIT)
        return drive, torch.stack([effect[:, 1:], effect[:, :-1], profile[:, 1:], profile[:, :-1]], 3)

    def _log_likelihood(self, past: Encoded, condition: Tensor, future: Future) -> Tensor:
        fit = torch.zeros_like(future.events_known)
        if self.series_decoder is not None and past.series is not None:
            counts = future.counts.sum(3).transpose(1, 2)[:, None].expand(-1, condition.shape[1], -1, -1)
            previous, was_observed = previous_values(past.series, future)
            location, spread, _ = self.series_decoder.distributions(
                self.series_decoder.start(condition).flatten(0, 1),
                for_each_draw(previous, counts),
                for_each_draw(was_observed, counts),
                *self._decoder_inputs(past, counts, future.events_known),
            )
            target = Target(*(for_each_draw(part, counts) for part in self._target(past.series, future)))
            fit = fit + self._fit_of_series(target, location, spread).reshape(len(fit), -1).mean(1)
        if self.event_decoder is not None:
            log_expected = self.event_decoder(condition, past.ahead)
            by_cell = poisson_loss(log_expected, future.counts[:, None], future.exposure[:, None])
            fit = fit - by_cell.sum((2, 3, 4)).mean(1)
        return fit
