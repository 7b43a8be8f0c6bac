"""Counts of events over groups of ids."""

import numpy as np
from scipy import sparse, stats

from eventcast.arrays import Floats
from eventcast.engine.totals.summaries import CountSummary

HALF_TRUST = 3  # past stretches, with which half of the ids' common variation is believed


def group_counts(counts: CountSummary, members: sparse.csr_array, levels: Floats) -> Floats:
    """[totals, stretches, 2 + Q] the mean, the chance of any, and the quantiles.

    The ids share a factor on their rates, whose variance their past counts tell. The sum is taken to be negative
    binomial, or binomial where its variance is under its mean.
    """
    means, chances, variances = np.moveaxis(counts.figures[..., :3], 2, 0)
    mean = np.maximum(members @ means, 1e-100)
    apart = members @ variances
    variance = apart + _common_variance(counts.past, members)[:, None] * np.maximum(mean**2 - members @ means**2, 0)
    ratio = np.clip(variance / mean, 0.01, None)
    wide, trials = ratio > 1.001, np.ceil(mean / np.maximum(1 - ratio, 1e-3))
    chance_each = 1 / np.where(wide, ratio, 2)
    over, under = stats.nbinom(mean * chance_each / (1 - chance_each), chance_each), stats.binom(trials, mean / trials)
    quantiles = np.where(wide, over.ppf(levels[:, None, None]), under.ppf(levels[:, None, None]))
    # Ids that move together are also quiet together, so their independent chance is the most that it can be.
    independent = -np.expm1(members @ np.log1p(-np.minimum(chances, 1 - 1e-12)))
    chance = np.where(variance > apart, np.minimum(np.where(wide, over.sf(0), 1), independent), independent)
    quantiles = np.where(levels[:, None, None] > 1 - chance, np.maximum(quantiles, 1), 0)
    figures = np.dstack([members @ means, chance, *quantiles])
    alone = np.flatnonzero(np.diff(members.indptr) == 1)
    figures[alone] = np.delete(counts.figures[members.indices[members.indptr[alone]]], 2, axis=2)
    return figures


def _common_variance(past: Floats, members: sparse.csr_array) -> Floats:
    """[totals] the covariance between its ids' past counts, over the products of their means."""
    known = np.maximum(np.count_nonzero(~np.isnan(past), axis=1), 1)
    means = np.nansum(past, 1) / known
    deviations = np.nan_to_num(past - means[:, None])
    covariance = np.square(members @ deviations).sum(1) - members @ np.square(deviations).sum(1)
    products = np.square(members @ means) - members @ np.square(means)
    stretches = max(int(known.max()) - 1, 1)
    common: Floats = np.maximum(covariance, 0) / (stretches + HALF_TRUST) / np.maximum(products, 1e-9)
    return common
