"""The scale on which a series' seasons, effects and errors add up."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.distributions.quantiles import from_log_odds
from eventcast.forecasters.statistical.settings import TransformSettings

_FEWEST_VALUES, _FEWEST_FOR_SHARE = 4, 24
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Transform:
    """Box and Cox's power transform, of values in units of the largest."""

    unit: float
    lowest: float  # the limits of a forecast, in those units
    highest: float
    power: float = 1.0
    lift: float = 0.0
    headroom: float | None = None  # of a share: as `lift`, above `highest`. The scale is then the log-odds

    @classmethod
    def fit(cls, values: Floats, seasons: tuple[float, ...], settings: TransformSettings) -> Self:
        """The power under which the changes over a step or a season are likeliest as Laplace noise."""
        unit = float(np.abs(values).max()) or 1.0
        highest = min(settings.most_growth, _LARGEST / unit / (1 + 1e-9))
        scaled = values / unit
        if (least := float(scaled.min())) < 0:
            return cls(unit, -highest, highest)
        if least == scaled.max() or len(values) < _FEWEST_VALUES or not settings.powers:
            return cls(unit, 0.0, highest)
        lift = max(0.0, settings.lift * float(scaled.sum()) / len(values) - least)
        lags = [1, *(round(season) for season in seasons if max(2 * season, season + _FEWEST_VALUES) <= len(values))]
        log_values = np.log(lifted := scaled + lift)
        candidates = [cls(unit, 0.0, highest, power, lift) for power in settings.powers]
        transformed = np.array([one._power_of(lifted) if one.power else log_values for one in candidates])
        powers, best = np.array(settings.powers), np.full(len(candidates), -np.inf)
        for lag in lags:
            changes, count = transformed[:, lag:] - transformed[:, :-lag], len(values) - lag
            change = np.abs(changes - changes.sum(axis=1, keepdims=True) / count).sum(axis=1) / count
            jacobian = (powers - 1) * ((log_values[lag:] + log_values[:-lag]).sum() / count / 2)
            best = np.maximum(best, jacobian - np.log(change + 1e-12))
        scores = settings.log_priors + settings.evidence * len(values) * best
        return candidates[int(scores.argmax())]._or_share(values, candidates, settings)

    def _or_share(self, values: Floats, rivals: list[Self], settings: TransformSettings) -> Self:
        """A ceiling is believed if the values rest on it, or if they move less as they near it."""
        ceiling = next((one for one in settings.ceilings if settings.near_ceiling * one < self.unit <= one), None)
        if ceiling is None or len(values) < _FEWEST_FOR_SHARE:
            return self
        scaled, top = values / self.unit, ceiling / self.unit
        lift, headroom = (max(0.0, settings.ceiling_lift * gap.mean() - gap.min()) for gap in (scaled, top - scaled))
        share = replace(self, highest=top, lift=lift, headroom=headroom)
        lag = len(values) // 8

        def evenness(scale: Self) -> float:
            transformed = scale.forward(values)
            changes = transformed[lag:] - transformed[:-lag]
            slopes = np.log(transformed - scale.forward(values - 1e-9 * self.unit * (scaled > 0)) + 1e-30)[scaled > 0]
            return float(slopes.mean() - np.log(np.abs(changes - changes.mean()).mean() + 1e-12))

        if evenness(share) > max(map(evenness, rivals)) + settings.ceiling_gain + 2 / len(values) ** 0.5:
            return share
        return replace(self, highest=top) if np.count_nonzero(values == ceiling) > 2 else self

    def forward(self, values: Floats) -> Floats:
        if self.headroom is not None:
            scaled = values / self.unit
            return np.asarray(np.log((scaled + self.lift) / (self.highest + self.headroom - scaled)))
        return self._power_of(values / self.unit + self.lift)

    def inverse(self, transformed: Floats, centre: Floats) -> Floats:
        """Above both the forecast's `centre` and the largest value, it goes on straight, lest wide bands explode."""
        if self.headroom is not None:
            lifted = from_log_odds(transformed) * (self.lift + self.highest + self.headroom)
            return clamp(lifted - self.lift, self.lowest, self.highest) * self.unit
        if self.power == 1:
            return clamp(transformed - self.lift, self.lowest, self.highest) * self.unit
        knee = clamp(centre, self._power_of(1 + self.lift), self._power_of(self.highest + self.lift))
        curved = np.minimum(transformed, knee)
        lifted = np.exp(curved) if self.power == 0 else (np.maximum(curved, 0) * self.power) ** (1 / self.power)
        lifted += (transformed - curved) * lifted ** (1 - self.power)
        return clamp(lifted - self.lift, self.lowest, self.highest) * self.unit

    def _power_of(self, lifted: Floats | float) -> Floats:
        return np.asarray(np.log(lifted) if self.power == 0 else lifted**self.power / self.power)
