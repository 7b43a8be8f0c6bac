"""Periodic rate tables, as smooth as cross-validation says they should be."""

import itertools
from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Floats, Ints

FOLDS = 5
BANDWIDTHS = (0.1, 1, 2, 4, 8, 16, 32, 64)  # in slots
PRIORS = (0.1, 1, 10, 30, 100, 300, 1000, 3000)  # in events
LEAST_GAIN = 3.0  # in held-out log-likelihood, for a layer to be kept


def smoothed_rates(events: Floats, exposure: Floats, layers: Sequence[Ints]) -> Floats:
    """[slots, C] events for a unit of exposure, from both by [FOLDS, slots, C].

    Each layer multiplies the table by a smoothed and shrunken ratio of the events seen to those expected so far. It
    cuts the period into equal parts and labels them; parts with one label, such as all weekdays, share their ratios.
    """
    # Fit i leaves out fold i, and the last leaves out none.
    observed, exposed = (np.concatenate([part.sum(0) - part, part.sum(0)[None]]) for part in (events, exposure))
    overall = (events.sum((0, 1)) + 0.5) / exposure.sum((0, 1))
    rates: Floats = np.broadcast_to(overall, observed.shape)

    def held_out_likelihood(rates: Floats) -> float:
        return float((events * np.log(rates[:-1]) - exposure * rates[:-1]).sum())

    for labels in layers:
        best, needed = rates, held_out_likelihood(rates) + LEAST_GAIN
        pooled = [_pooled(part, labels) for part in (observed, exposed * rates)]
        ratios = ([_blurred(part, width) for part in pooled] for width in BANDWIDTHS if 4 * width < observed.shape[1])
        for (found, expected), prior in itertools.product(ratios, PRIORS):
            candidate = rates * (found + prior) / (expected + prior)
            if (likelihood := held_out_likelihood(candidate)) > needed:
                best, needed = candidate, likelihood
        rates = best
    return np.array(rates[-1])


def coverage(starts: Ints, lengths: Ints, weights: Floats, period: int, slots: int) -> Floats:
    """[slots] the weighted time that the intervals spend in each slot of a period."""
    width = period / slots
    total = np.zeros(slots)
    for sign, ends in ((1, starts % period + lengths), (-1, starts % period)):
        turns, rest = np.divmod(ends, period)
        slot = np.minimum(rest / width, slots - 1).astype(np.int64)
        passed = weights.sum() - np.bincount(slot, weights, slots).cumsum()
        total += sign * ((turns @ weights + passed) * width + np.bincount(slot, weights * (rest - slot * width), slots))
    return np.maximum(total, 0)


def _pooled(table: Floats, labels: Ints) -> Floats:
    parts = table.reshape(len(table), len(labels), -1)
    pooled: Floats = ((labels[:, None] == labels).astype(float) @ parts).reshape(table.shape)
    return pooled


def _blurred(table: Floats, bandwidth: float) -> Floats:
    """Gaussian-weighted sums around each slot, the period's ends joined."""
    slots = table.shape[1]
    distance = np.minimum(np.arange(slots), slots - np.arange(slots))
    kernel = np.fft.rfft(np.exp(-((distance / bandwidth) ** 2) / 2))
    return np.maximum(np.fft.irfft(np.fft.rfft(table, axis=1) * kernel[:, None], slots, axis=1), 0)
