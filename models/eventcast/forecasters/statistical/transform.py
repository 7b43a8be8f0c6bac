"""The scale on which a series' seasons, effects and errors add up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.forecasters.statistical.settings import TransformSettings

_FEWEST_VALUES = 4
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Transform:
    """Box and Cox's power transform, of values in units of the largest."""

    unit: float
    lowest: float  # the limits of a forecast, in those units
    highest: float
    power: float = 1.0
    lift: float = 0.0

    @classmethod
    def fit(cls, values: Floats, seasons: tuple[float, ...], settings: TransformSettings) -> Self:
        """The power under which the changes over a step or a season are likeliest as Laplace noise."""
        unit = float(np.abs(values).max()) or 1.0
        highest = min(settings.most_growth, _LARGEST / unit / (1 + 1e-9))
        scaled = values / unit
        if scaled.min() < 0:
            return cls(unit, -highest, highest)
        if scaled.min() == scaled.max() or len(values) < _FEWEST_VALUES or not settings.powers:
            return cls(unit, 0.0, highest)
        lift = max(0.0, float(settings.lift * scaled.mean() - scaled.min()))
        lags = [1, *(round(season) for season in seasons if max(2 * season, season + _FEWEST_VALUES) <= len(values))]
        log_values = np.log(scaled + lift)
        candidates = [cls(unit, 0.0, highest, power, lift) for power in settings.powers]
        scores = []
        for candidate, log_prior in zip(candidates, settings.log_priors, strict=True):
            transformed = candidate.forward(values)
            best = -np.inf
            for lag in lags:
                changes = transformed[lag:] - transformed[:-lag]
                change = np.abs(changes - changes.mean()).mean()
                jacobian = (candidate.power - 1) * (log_values[lag:] + log_values[:-lag]).mean() / 2
                best = max(best, jacobian - np.log(change + 1e-12))
            scores.append(log_prior + settings.evidence * len(values) * best)
        return candidates[int(np.argmax(scores))]

    def forward(self, values: Floats) -> Floats:
        return self._power_of(values / self.unit + self.lift)

    def inverse(self, transformed: Floats, centre: Floats) -> Floats:
        """Above both the forecast's `centre` and the largest value, it goes on straight, lest wide bands explode."""
        if self.power == 1:
            return clamp(transformed - self.lift, self.lowest, self.highest) * self.unit
        knee = clamp(centre, self._power_of(1 + self.lift), self._power_of(self.highest + self.lift))
        curved = np.minimum(transformed, knee)
        lifted = np.exp(curved) if self.power == 0 else (np.maximum(curved, 0) * self.power) ** (1 / self.power)
        lifted += (transformed - curved) * lifted ** (1 - self.power)
        return clamp(lifted - self.lift, self.lowest, self.highest) * self.unit

    def _power_of(self, lifted: Floats | float) -> Floats:
        return np.asarray(np.log(lifted) if self.power == 0 else lifted**self.power / self.power)
