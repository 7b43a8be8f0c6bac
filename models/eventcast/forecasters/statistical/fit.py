"""From a window to each forecaster's quantiles."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.statistical.bands import quantiles_around, student_quantiles
from eventcast.forecasters.statistical.continuation import Continuation
from eventcast.forecasters.statistical.decomposition import decompose
from eventcast.forecasters.statistical.forecasters import FORECASTERS
from eventcast.forecasters.statistical.settings import LocalSettings
from eventcast.forecasters.statistical.transform import Transform
from eventcast.forecasters.statistical.weights import weights_of
from eventcast.forecasters.statistical.windows import Windows

BLEND = "blend"  # may be asked for beside the table's names: their average, weighted by the series' own past


def forecast_each(
    windows: Windows, levels: Sequence[float] | Floats, settings: LocalSettings, names: Sequence[str]
) -> Floats:
    """[B, F, H, Q]: each named forecaster's quantiles in the data's units. A window with no value gives zeros."""
    quantiles = np.zeros((len(windows.past), len(names), windows.horizon, len(levels)))
    for index in range(len(windows.past)):
        if np.isfinite(windows.past[index]).any():
            quantiles[index] = Fit(windows, index, settings).quantiles(names, levels)
    return quantiles


class Fit:
    """Of one window that has a value."""

    def __init__(self, windows: Windows, index: int, settings: LocalSettings) -> None:
        observed = np.flatnonzero(np.isfinite(windows.past[index]))
        values = windows.past[index, observed].astype(np.float64)
        self.settings = settings
        self.transform = Transform.fit(values, windows.seasons, settings.transform)
        self.parts = decompose(
            self.transform.forward(values), windows.since(index, observed[0]), settings.decomposition
        )
        self._said: dict[str, Continuation] = {}

    def quantiles(
        self, names: Sequence[str], levels: Sequence[float] | Floats, more_doubt: Floats | float = 0
    ) -> Floats:
        """[F, H, Q]. `more_doubt` [H] is a variance on the transformed scale that past errors do not show."""
        levels = np.asarray(levels, np.float64)
        if self.parts.constant:
            return np.stack([self._around_constant(levels)] * len(names))
        bands = {}
        for name in {*names, *(self.weights if BLEND in names else ())} - {BLEND}:
            said = self.said(name)
            transformed = quantiles_around(said, self.parts, more_doubt, levels, self.settings.bands)
            bands[name] = self.transform.inverse(transformed, said.mean[-self.parts.horizon :, None])
        if BLEND in names:
            bands[BLEND] = np.sum([weight * bands[name] for name, weight in self.weights.items()], axis=0)
        return np.array([bands[name] for name in names])

    def said(self, name: str) -> Continuation:
        if name not in self._said:
            self._said[name] = FORECASTERS[name](self.parts, self.settings)
        return self._said[name]

    @cached_property
    def weights(self) -> dict[str, float]:
        said = {name: self.said(name) for name in self.settings.blend.priors}
        return weights_of(said, self.parts.horizon, self.settings.blend)

    @cached_property
    def blended(self) -> Continuation:
        if self.parts.constant:
            steps = np.ones(self.parts.steps)
            return Continuation(self.parts.values[0] * steps, np.zeros(1), steps, np.zeros(len(steps)))
        said = [self.said(name) for name in self.weights]
        weights = np.array(list(self.weights.values()))
        rows = min(len(one.errors) for one in said)
        return Continuation(
            weights @ [one.mean for one in said],
            weights @ [one.errors[-rows:] for one in said],
            weights @ [one.response for one in said],
            weights @ [one.doubt for one in said],
        )

    def _around_constant(self, levels: Floats) -> Floats:
        value = self.parts.values[0]
        spread = self.settings.transform.constant_spread * abs(value) / len(self.parts.values) ** 2
        spreads = spread * np.sqrt(np.arange(self.parts.horizon) + 1)
        shape = student_quantiles(tuple(levels), self.settings.bands.degrees)
        return self.transform.inverse(value + np.outer(spreads, shape), value)
