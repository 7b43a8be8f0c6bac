"""A whole forecast of events from nothing but their expected numbers and how widely they vary."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from eventcast.arrays import Floats
from eventcast.evaluation.predictions import CRPS_LEVELS, CountForecast, EventForecast, LikelyEvents, Marks
from eventcast.evaluation.scores.events import TOLERANCE

LEAST_DISPERSION = 1e-6  # as good as Poisson, with no second formula


@dataclass(frozen=True)
class MixedPoisson:
    """A Poisson process times one gamma factor for each type, so that every count is negative binomial."""

    expected: Floats  # [C, H] events in each step
    dispersion: Floats  # [C] the factor's variance

    def forecast(self, widths: Floats) -> EventForecast:
        """`widths` are the lengths of the steps, in the unit of the rates."""
        totals = self.expected.sum(1)
        quantiles = count_quantiles(totals, self.dispersion, np.array(CRPS_LEVELS))
        counts = CountForecast(quantiles, chance_of_any(totals, self.dispersion))
        return EventForecast(self.expected / widths, counts, self._evenly_spread(), self._peaks())

    def probabilities(self, events: LikelyEvents) -> Floats:
        """This process's own probability for each of another forecaster's windows."""
        edges = np.arange(self.expected.shape[1] + 1)
        inside = np.zeros(len(events.codes))
        for code, expected in enumerate(self.expected):
            own = events.codes == code
            before, after = np.interp(
                [events.earliest[own], events.latest[own]], edges, np.append(0, expected.cumsum())
            )
            inside[own] = after - before
        return chance_of_any(inside, self.dispersion[events.codes])

    def _evenly_spread(self) -> Marks:
        """The expected number of events, at the quantiles of the total rate, with types drawn by their shares."""
        total = self.expected.sum(0)
        cumulative = np.append(0, total.cumsum())
        positions = np.interp(np.arange(round(cumulative[-1])) + 0.5, cumulative, np.arange(len(cumulative)))
        steps = np.ceil(positions).astype(np.int64) - 1
        shares = (self.expected / total).cumsum(0)[:-1, steps]
        draws = np.random.default_rng(0).random(len(positions))
        return Marks(positions, np.count_nonzero(shares < draws, axis=0))

    def _peaks(self) -> LikelyEvents:
        """For each type, the highest step takes the rate within the matching tolerance; then the highest left."""
        left = self.expected.copy()
        steps = np.arange(left.shape[1])
        found = []
        while (codes := np.flatnonzero(left.any(1))).size:
            highest = left[codes].argmax(1)
            taken = np.where(np.abs(steps - highest[:, None]) <= TOLERANCE, left[codes], 0)
            left[codes] -= taken
            found.append(np.stack([highest + 1, codes, taken.sum(1)]))
        positions, kinds, inside = np.concatenate(found, axis=1)
        order = np.lexsort((kinds, positions))
        positions = positions[order]
        return LikelyEvents(
            positions=positions,
            codes=kinds[order].astype(np.int64),
            probability=-np.expm1(-inside[order]),
            earliest=positions - TOLERANCE - 1,
            latest=positions + TOLERANCE,
        )


def dispersion_of(happened: Floats, expected: Floats) -> Floats:
    """[C] from [C, periods] counts, by the method of moments: a count's variance is mean + dispersion * mean²."""
    excess = ((happened - expected) ** 2 - expected).sum(1)
    # One more period that expects one event and shows no excess keeps a rare type's estimate from running wild.
    return np.asarray(np.maximum(excess / ((expected**2).sum(1) + 1), LEAST_DISPERSION))


def chance_of_any(mean: Floats, dispersion: Floats) -> Floats:
    return np.asarray(-np.expm1(-np.log1p(dispersion * mean) / dispersion))


def count_quantiles(mean: Floats, dispersion: Floats, levels: Floats) -> Floats:
    """[Q, C] of negative binomial counts, by bisection from Cantelli's bound."""
    levels = levels[:, None]
    high = np.ceil(mean + np.sqrt((mean + dispersion * mean**2) * levels / (1 - levels)))
    low = np.zeros_like(high)
    while (low < high).any():
        middle = (low + high) // 2
        reached = betainc(1 / dispersion, middle + 1, 1 / (1 + dispersion * mean)) >= levels
        high = np.where(reached, middle, high)
        low = np.where(reached, low, middle + 1)
    return np.asarray(high)
