"""The validation loss of a blend of candidates, as a function of their weights."""

from typing import Protocol

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import CELLS, LEVELS, MEDIAN
from eventcast_training.recipes.ensemble.component import Candidate
from eventcast_training.recipes.ensemble.examples import Example

MOST_STEPS = 12
_LEVELS = [LEVELS.index(level) for level in (0.1, 0.3, 0.5, 0.7, 0.9)]


class Loss(Protocol):
    def __call__(self, weights: Floats) -> tuple[float, Floats]:
        """The logarithm of one variable's or type's loss, and its gradient."""


class Evidence(Protocol):
    def __call__(self, candidates: list[Candidate], windows: int) -> list[Loss]:
        """One loss for each variable or type, on the first so many windows."""


def series_evidence(example: Example, truth: Floats, lowest: Floats, highest: Floats) -> Evidence:
    """The pinball loss, in each id's own units. `truth` is [B, H, V]."""
    steps = np.unique(np.linspace(0, truth.shape[1] - 1, MOST_STEPS).round().astype(int))
    levels = np.array(LEVELS)[_LEVELS]

    def loss_of(candidates: list[Candidate], windows: int, variable: int) -> Loss:
        actual = truth[:windows, steps, variable]
        observed = ~np.isnan(actual)
        forecast_values = [
            c.forecast.quantiles[:windows, variable][:, steps][..., _LEVELS]
            for c in candidates
            if c.forecast.quantiles is not None
        ]
        bounded = np.clip(forecast_values, lowest[variable], highest[variable])
        errors = ((actual[..., None] - bounded) / example.id_spread[:windows, variable, None, None])[:, observed]
        errors = errors.reshape(len(candidates), -1).astype(np.float32)
        tiled = np.tile(levels, int(observed.sum())).astype(np.float32)

        def loss(weights: Floats) -> tuple[float, Floats]:
            error = weights.astype(np.float32) @ errors
            slope = tiled - (error < 0)
            total = float(error @ slope) + 1e-6 * (len(error) + 1)
            return np.log(total), (errors @ slope).astype(float) / total

        return loss

    return lambda candidates, windows: [loss_of(candidates, windows, index) for index in range(truth.shape[2])]


def error_ratios(quantiles: Floats, others: Floats, example: Example) -> Floats:
    """[V]: the absolute error of one [B, V, H, Q] forecast's median over another's, in each id's own units."""
    errors = np.abs(np.array([quantiles[..., MEDIAN], others[..., MEDIAN]]) - example.values.swapaxes(1, 2))
    ours, theirs = np.nansum(errors / example.id_spread[..., None], (1, 3)) + 1e-9
    ratios: Floats = ours / theirs
    return ratios


def event_evidence(example: Example) -> Evidence:
    """The Poisson deviance of each step's counts."""
    all_counts, observed = example.counts.sum(3), example.exposure[..., -1] > 0

    def loss_of(candidates: list[Candidate], windows: int, code: int) -> Loss:
        kept = observed[:windows, :, code]
        counts = all_counts[:windows, :, code][kept].astype(float)
        cells = np.array(
            [c.forecast.cells[:windows, :, code].mean(1) for c in candidates if c.forecast.cells is not None]
        )
        expected = cells.reshape(*cells.shape[:2], -1, CELLS).sum(3, dtype=float)[:, kept] + 1e-12
        happened = counts > 0
        totals, at_events, counts = expected.sum(1), expected[:, happened], counts[happened]

        def loss(weights: Floats) -> tuple[float, Floats]:
            ratio = counts / (weights @ at_events)
            deviance = float(weights @ totals - counts.sum() + counts @ np.log(ratio)) + 1
            return np.log(deviance), (totals - at_events @ ratio) / deviance

        return loss

    return lambda candidates, windows: [loss_of(candidates, windows, code) for code in range(all_counts.shape[2])]
