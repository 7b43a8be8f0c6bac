"""Scores of a whole predicted sequence: section 5.3 of "Long Horizon Forecasting With Temporal Point Processes"."""

import numpy as np

from eventcast.arrays import Floats, Ints

BLEU_ORDER = 4


def wasserstein(true: Floats, said: Floats, end: float) -> float:
    """Equation 18, for sorted times: an event with no partner is moved to the window's end."""
    shorter, longer = sorted((true, said), key=len)
    return float(np.abs(longer[: len(shorter)] - shorter).sum() + (end - longer[len(shorter) :]).sum())


def bleu_counts(true: Ints, said: Ints) -> list[int]:
    """For n from 1 to 4 the clipped n-gram matches, then the n-grams said, and last the true length."""
    base = max(true.max(initial=0), said.max(initial=0)) + 1
    true_grams, said_grams, matches, offered = true, said, [], []
    for n in range(1, BLEU_ORDER + 1):
        (these, have), (those, want) = (np.unique(grams, return_counts=True) for grams in (true_grams, said_grams))
        _, here, there = np.intersect1d(these, those, assume_unique=True, return_indices=True)
        matches.append(int(np.minimum(have[here], want[there]).sum()))
        offered.append(len(said_grams))
        true_grams, said_grams = true_grams[:-1] * base + true[n:], said_grams[:-1] * base + said[n:]
    return [*matches, *offered, len(true)]


def bleu(totals: Floats) -> Floats:
    """Corpus BLEU, from rows of `bleu_counts` summed over the windows."""
    matches, offered, true_length = totals[:, :BLEU_ORDER], np.maximum(totals[:, BLEU_ORDER:-1], 1), totals[:, -1]
    brevity = np.exp(np.minimum(1 - true_length / offered[:, 0], 0))
    score: Floats = brevity * (matches / offered).prod(1) ** (1 / BLEU_ORDER)
    return score
