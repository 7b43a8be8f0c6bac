"""From each step's mean and variance to intensities and count quantiles by type, in closed form."""

from statistics import NormalDist

import numpy as np

from eventcast.answers.prediction import Bands
from eventcast.arrays import Floats, Ints
from eventcast.families.dualtpp.profile import Profile
from eventcast.history.clock import Clock
from eventcast.history.dataset import EventLog

TINY = 1e-12


def mix_factors(past: EventLog, profile: Profile, clock: Clock, prior: Floats | float) -> Floats:
    """[..., C] how much commoner than usual each type has been, shrunk towards one by `prior` events."""
    usual = profile.shares(clock, past.times)
    return (np.bincount(past.codes, minlength=len(usual)) + prior) / (usual + prior)


def shared_out(means: Floats, weights: Floats) -> Floats:
    """[M, C] each step's events, divided among its cells and the types in proportion to `weights` [M, C]."""
    by_step = weights.reshape(len(means), -1) + TINY * weights.mean() + 1e-300
    cells: Floats = by_step * (means / by_step.sum(1))[:, None]
    return cells.reshape(weights.shape)


def intensity_bands(cells: Floats, means: Floats, variances: Floats, levels: list[float]) -> Bands:
    """A step's variance beyond a Poisson count's is doubt about its rate, taken to be log-normal."""
    doubt = np.log1p(np.maximum(variances - means, 0) / np.maximum(means, TINY) ** 2)
    doubt = np.repeat(doubt, len(cells) // len(means))
    scores = np.array([NormalDist().inv_cdf(level) for level in levels])
    return Bands(cells.T, cells.T * np.exp(scores[:, None, None] * np.sqrt(doubt) - doubt / 2))


def type_variances(totals: Floats, variance: float, dispersion: Floats) -> Floats:
    """[C] by the law of total variance, where all types together have `variance`."""
    shares = totals / max(float(totals.sum()), TINY)
    return shares**2 * variance + dispersion * totals * (1 - shares)


def count_summary(mean: float, variance: float, levels: list[float]) -> tuple[Ints, float]:
    """Quantiles, and the chance of at least one.

    The count is binomial, Poisson or negative binomial as the variance is below, at or above the mean. Unlike the
    paper's Gaussian, that holds for rare types too.
    """
    if mean < TINY:
        return np.zeros(len(levels), np.int64), mean
    variance = min(max(variance, 1e-6 * mean), 4 * mean**2 + 100 * mean)  # the upper limit bounds the work
    counts = np.arange(int(mean + 10 * variance**0.5 + 20 * variance / mean) + 10)
    if variance < mean * (1 - 1e-9):
        # The trials come out fractional; the fraction becomes one more trial, with a lower chance.
        chance = 1 - variance / mean
        trials, fraction = divmod(mean / chance, 1)
        whole = _from_ratios((trials - counts) / (counts + 1) * chance / (1 - chance))
        chances = np.convolve(whole, [1 - fraction * chance, fraction * chance])
    else:
        chances = _from_ratios((mean**2 + (variance - mean) * counts) / (variance * (counts + 1)))
    below = chances.cumsum()
    return np.searchsorted(below, np.array(levels) * below[-1]), min(float(chances[1:].sum()), 1.0)


def _from_ratios(ratios: Floats) -> Floats:
    """The chances of 0, 1, 2..., from each over the one before."""
    logs = np.append(0.0, np.log(ratios[ratios > 0]).cumsum())
    weights: Floats = np.exp(logs - logs.max())
    return weights / float(weights.sum())
