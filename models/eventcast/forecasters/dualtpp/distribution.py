"""The predictive distribution, from the count model's means and variances.

A step's variance beyond a Poisson count's is doubt about its rate, which all types share. Draws of it are the curves
of an `EventProcess` by step. Within a step, every draw has the profile's shape.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from eventcast.arrays import Floats
from eventcast.distributions.distribution import Bands, ExpectedEvents
from eventcast.distributions.law import EventLaw
from eventcast.distributions.paths import EventPaths
from eventcast.distributions.process import EventProcess
from eventcast.forecasters.dualtpp.mix import TINY
from eventcast.forecasters.dualtpp.model import CountForecast, Model


def rate_factors(means: Floats, variances: Floats, correlation: float, draws: int) -> Floats:
    """[..., S, H] log-normal draws with mean one, for [..., H] counts."""
    spreads = np.sqrt(np.log1p(np.maximum(variances - means, 0) / np.maximum(means, TINY) ** 2))
    common, own = _normal_scores(draws, means.shape[-1])
    scores = math.sqrt(correlation) * common[:, None] + math.sqrt(1 - correlation) * own
    factors: Floats = np.exp(spreads[..., None, :] * scores)
    factors /= factors.mean(-2, keepdims=True)
    return factors


@lru_cache(maxsize=16)
def _normal_scores(draws: int, steps: int) -> tuple[Floats, Floats]:
    """[S] for all steps and [S, H] for each, with variance one.

    A step's are uncorrelated with the common ones and with the earlier steps' sum, so that few draws give a total
    the right variance.
    """
    common = special.ndtri((np.arange(draws) + 0.5) / draws)
    common /= common.std()
    rng = np.random.default_rng(0)
    own = np.zeros((draws, steps))
    total = np.zeros(draws)
    for step in range(steps):
        scores = rng.permutation(common)
        for other in (common, total):
            scores -= other * (scores @ other) / max(other @ other, TINY)
        own[:, step] = scores / scores.std()
        total += own[:, step]
    return common, own


class ProfiledProcess(EventProcess):
    """From [S, C, H] curves by step. Its expected events are the one `sequence` that Algorithm 1 inferred."""

    def __init__(
        self, law: EventLaw, curves: Floats, model: Model, forecast: CountForecast, sequence: ExpectedEvents
    ) -> None:
        super().__init__(law, curves, curves.shape[2])
        self._model, self._grid, self._sequence = model, forecast.grid, sequence

    def intensity(self, resolution: int, levels: tuple[float, ...]) -> Bands:
        parts = self._shapes_within(resolution, range(self.horizon)).transpose(2, 0, 1)
        mean, quantiles = (by_step[..., None] * parts for by_step in super().intensity(1, levels))
        return Bands(mean.reshape(len(parts), -1), quantiles.reshape(len(levels), len(parts), -1))

    def events(self, events_by: str = "peaks", least: float = 0, seed: int = 0) -> ExpectedEvents:
        return self._sequence

    def first_events(self, levels: Floats) -> tuple[Floats, Floats]:
        by_step, positions = super().first_events(levels)
        inside = positions <= self.horizon
        codes = inside.nonzero()[1]
        flat = EventPaths(1, len(by_step), self.horizon, 0 * codes, codes, positions[inside])
        positions[inside] = self.placed(flat, 1).positions
        return by_step, positions

    def placed(self, paths: EventPaths, resolution: int) -> EventPaths:
        """Paths that were drawn as if rates were flat within steps, moved to follow the profile there."""
        cells = resolution * math.ceil(self._model.cells_per_step / resolution)
        edges = np.linspace(0, 1, cells + 1)
        steps = paths.cells(1)
        positions = paths.positions.copy()
        for step in np.unique(steps).tolist():
            reached = np.pad(self._shapes_within(cells, range(step, step + 1))[0].cumsum(0), ((1, 0), (0, 0)))
            in_step = np.flatnonzero(steps == step)
            for code in np.unique(paths.codes[in_step]):
                own = in_step[paths.codes[in_step] == code]
                positions[own] = step + np.interp(positions[own] - step, reached[:, code], edges)
        return replace(paths, positions=positions)

    def _shapes_within(self, cells: int, steps: range) -> Floats:
        """[steps, cells, C] how the profile divides each type's events within each of these steps."""
        edges = self._grid.instants(np.arange(steps.start * cells, steps.stop * cells + 1) / cells)
        expected = self._model.profile.expected_by_type(self._grid.clock, edges).reshape(len(steps), cells, -1) + 1e-300
        shapes: Floats = expected / expected.sum(1, keepdims=True)
        return shapes
