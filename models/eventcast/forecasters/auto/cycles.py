"""Finds the season of a series whose times are step numbers, which have no calendar to tell it."""

import numpy as np

from eventcast.arrays import Floats

LEAST_CYCLES = 3
LEAST_RISE = 4.0  # of the autocorrelation from its trough to the season's lag, in standard errors
LEAST_HEIGHT = 3.0  # likewise, over zero
NEARLY_AS_HIGH = 0.9  # multiples of a season peak too, so the first such peak wins


def strongest_cycle(past: Floats) -> tuple[float, ...]:
    observed = np.flatnonzero(np.isfinite(past))
    rows = np.arange(observed[0], observed[-1] + 1)
    if len(rows) < 4 * LEAST_CYCLES:
        return ()
    values = np.interp(rows, observed, past[observed] / (np.abs(past[observed]).max() or 1.0))
    values -= np.polynomial.Polynomial.fit(rows, values, 2)(rows)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(rows))) ** 2)[: len(rows) // LEAST_CYCLES + 2]
    correlations = covariances / (covariances[0] + 1e-20)
    rises = correlations - np.minimum.accumulate(correlations)
    inner = correlations[1:-1]
    peaks = 1 + np.flatnonzero((inner > correlations[:-2]) & (inner >= correlations[2:]))
    peaks = peaks[rises[peaks] > LEAST_RISE / np.sqrt(len(rows))]
    peaks = peaks[correlations[peaks] > LEAST_HEIGHT / np.sqrt(len(rows))]
    if not peaks.size:
        return ()
    return (float(peaks[np.argmax(rises[peaks] >= NEARLY_AS_HIGH * rises[peaks].max())]),)
