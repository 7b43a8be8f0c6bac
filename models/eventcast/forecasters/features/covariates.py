"""Columns beside the series: known in advance, known only for the past, or constant for an id."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eventcast.data.clock import DAY
from eventcast.data.spec import Variable
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, Blocks, Input, constant, one_hot
from eventcast.forecasters.features.lags import by_season, carried_forward, observed_mean, span_means

TRAILING_SEASONS = (0.25, 1, 2)


class Encoding(nn.Module):
    """Numbers standardised and categories one-hot, in that order: [B, columns, rows] to [B, F, rows]."""

    def __init__(self, columns: Sequence[Variable]) -> None:
        super().__init__()
        self.numeric = [index for index, column in enumerate(columns) if not column.categories]
        self.sizes = {index: len(column.categories) for index, column in enumerate(columns) if column.categories}
        self.mean = constant([[columns[index].mean] for index in self.numeric], torch.float64)
        self.spread = constant([[columns[index].spread] for index in self.numeric], torch.float64)
        owners = self.numeric + [index for index, size in self.sizes.items() for _ in range(size)]
        self.owners = constant(owners, torch.int64)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The features, 0 where missing, and whether each was observed."""
        parts = [one_hot(values[:, index], size).transpose(1, 2) for index, size in self.sizes.items()]
        if self.numeric:
            parts.insert(0, ((values[:, self.numeric] - self.mean) / self.spread).float())
        missing = values.float().isnan()[:, self.owners]
        return torch.where(missing, 0.0, torch.cat(parts, 1)).clamp(-LIMIT, LIMIT), 1 - missing.float()


class Covariates(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.encoding = Encoding(design.spec.covariates)

    @staticmethod
    def applies(design: Design) -> bool:
        return bool(design.spec.covariates)

    def regressors(self, windows: Windows[Tensor]) -> Tensor:
        """A missing value is taken to be the window's mean."""
        values, observed = self.encoding(windows.covariates.transpose(1, 2))
        return torch.where(observed > 0, values, observed_mean(values, observed))

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        values = self.regressors(windows)
        rows, season = self.context + steps, self.design.season
        step = {
            "covariates": values[..., rows],
            "covariates missing": windows.covariates[:, rows].float().isnan().float().transpose(1, 2),
        }
        past = values[..., self.recent]
        window = {"covariates' mean": past.mean(2), "covariates at the origin": past[..., -1]}
        if numeric := len(self.encoding.numeric):
            seasons = by_season(past[:, :numeric], season)[..., steps % season]
            window["covariates' past"] = span_means(past[:, :numeric]).flatten(1)
            step["covariates a step before"] = values[:, :numeric][..., rows - 1]
            step["covariates a season before"] = seasons[:, :, -1]
            step["covariates' seasonal mean"] = seasons.mean(2)
            if self.design.spec.spacing.length < DAY:
                step["covariates lately"] = _trailing_means(values[:, :numeric], rows, season)
        return Blocks(window, step)


def _trailing_means(values: Tensor, rows: Tensor, season: int) -> Tensor:
    """[B, F * spans, steps], less the value at the row. Much responds slowly, as a building does to the weather."""
    totals, means = values.cumsum(2), []
    for seasons in TRAILING_SEASONS:
        first = (rows - math.ceil(seasons * season)).clamp(min=0)
        means.append((totals[..., rows] - totals[..., first]) / (rows - first).float() - values[..., rows])
    return 2 * torch.cat(means, 1)


class PastCovariates(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.encoding = Encoding(design.spec.past_covariates)

    @staticmethod
    def applies(design: Design) -> bool:
        return bool(design.spec.past_covariates)

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        """Each in the window's own units, so that ids of any size look alike, and its latest value as it is."""
        values, observed = self.encoding(windows.past_covariates[:, self.recent].transpose(1, 2))
        mean = observed_mean(values, observed)
        filled = carried_forward(values, observed, mean)
        spread = observed_mean((values - mean).square(), observed).sqrt()
        relative = (filled - mean) / (spread + 0.01)
        return Blocks({"past covariates": span_means(relative).flatten(1), "past covariates' level": filled[..., -1]})


class Static(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.encoding = Encoding(design.spec.static)

    @staticmethod
    def applies(design: Design) -> bool:
        return bool(design.spec.static)

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        return Blocks({"static": self.encoding(windows.static[..., None])[0][..., 0]})
