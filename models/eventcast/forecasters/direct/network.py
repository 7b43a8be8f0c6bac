"""The features and the ensembles as the one network that is exported."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import CELLS, LEVELS, MEDIAN
from eventcast.forecasters.direct.ensembles import EventEnsemble, SeriesEnsemble
from eventcast.forecasters.features.extractor import Extractor, Features, map_tensors
from eventcast.forecasters.features.past import GLOBAL, INSTANCE
from eventcast.forecasters.features.scaling import Scale
from eventcast.forecasters.features.smoothing import FORECAST_PARTS

LEAST_LOG_EXPECTED = -25.0
# Exponential smoothing with the first ensemble's bands. It learns nothing, so a change in the data cannot date it.
SMOOTHED = "smoothed"


class DirectNetwork(nn.Module):
    """Its outputs are named as `DirectComponent` reads them.

    With a `hindcaster`, only the series ensemble of that name runs on the second half of the windows.
    """

    def __init__(
        self,
        extractor: Extractor,
        series: Mapping[str, SeriesEnsemble],
        events: Mapping[str, EventEnsemble],
        hindcaster: str | None = None,
    ) -> None:
        super().__init__()
        self.extractor = extractor
        self.hindcaster = hindcaster
        self.series, self.events = dict(series), dict(events)
        self.series_modules = nn.ModuleDict(series)
        self.event_modules = nn.ModuleDict(events)

    def forward(self, windows: Windows[Tensor]) -> dict[str, Tensor]:
        steps = torch.arange(self.extractor.design.spec.horizon, device=windows.wall.device)
        return self.heads(*self.extractor(windows, steps))

    def heads(self, of_all: Features, scale: Scale | None) -> dict[str, Tensor]:
        spec = self.extractor.design.spec
        half = of_all.window.shape[0] // 2
        features = of_all if self.hindcaster is None else map_tensors(lambda rows: rows[:half], of_all)
        outputs: dict[str, Tensor] = {}
        for name, ensemble in self.series.items():
            assert scale is not None
            assert features.series is not None
            outputs |= {"centre": scale.centre, "size": scale.size}
            own = of_all if name == self.hindcaster else features
            quantiles = ensemble(ensemble.variant.select(own)).transpose(1, 2)
            outputs[f"{name}/quantiles"] = quantiles.reshape(-1, len(spec.variables), spec.horizon, len(LEVELS))
            if ensemble.variant.scaling == GLOBAL:
                outputs[f"{name}/confidence"] = features.series.in_range
        if self.series:
            name, lender = next(iter(self.series.items()))
            bands = outputs[f"{name}/quantiles"]
            bands = bands[:half] if name == self.hindcaster else bands
            around = lender.lent_width * (bands - bands[..., [MEDIAN]])
            outputs[f"{SMOOTHED}/quantiles"] = self._smoothed(features) + around
        for name, events in self.events.items():
            expected = events(events.variant.select(features)).clamp(min=LEAST_LOG_EXPECTED).exp()
            expected = expected.permute(1, 0, 3, 2, 4)  # [B, E, C, H, CELLS]
            outputs[f"{name}/cells"] = expected.reshape(-1, events.backbone.members, events.types, spec.horizon * CELLS)
        return outputs

    def _smoothed(self, features: Features) -> Tensor:
        """[B, V, H, 1]."""
        series = features.series
        assert series is not None
        parts = [float(name in FORECAST_PARTS) for name in self.extractor.baseline_names]
        adjusted = series.baselines[:, INSTANCE] @ torch.tensor(parts, device=series.baselines.device)[:, None]
        return torch.addcmul(series.shift[:, INSTANCE], adjusted, series.gain[:, INSTANCE]).transpose(1, 2)
