"""Equally likely forecasts of one window, as one."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Floats
from eventcast.distributions.distribution import Distribution, Paths
from eventcast.distributions.quantiles import Marginals

LEVELS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995)
POOLED = tuple(((np.arange(50) + 0.5) / 50).tolist())  # the levels that stand for each forecast


def mixture_of(forecasts: Sequence[Distribution]) -> Distribution:
    """They differ in the series' history alone, so the events are those of the first."""
    first = forecasts[0]
    pooled = np.concatenate([own.series.quantiles(POOLED) for own in forecasts if own.series is not None])
    lowest, highest = pooled.min((0, 2)), np.full(pooled.shape[1], np.inf)
    knots, whole = np.quantile(pooled, LEVELS, axis=0), np.asarray(~(pooled % 1).any((0, 2)))
    series = Marginals(LEVELS, knots, np.where(lowest >= 0, 0, -np.inf), highest, whole)

    def sample(window: int) -> Paths:
        """The forecasts take turns. They have the same random numbers, so each path still goes with its events."""
        paths, events = first.sample(window)
        assert paths is not None
        draws: Floats = paths.swapaxes(1, 2).copy()
        for turn, own in enumerate(forecasts[1:], 1):
            others = own.sample(window).series
            assert others is not None
            draws[..., turn :: len(forecasts)] = others.swapaxes(1, 2)[..., turn :: len(forecasts)]
        return Paths(series.paths(draws), events)

    return Distribution(series, first.events, sample, first.events_by)
