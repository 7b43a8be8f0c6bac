"""Scores of a whole predicted sequence: section 5.3 of "Long Horizon Forecasting With Temporal Point Processes"."""

from collections import Counter

import numpy as np

from eventcast.arrays import Floats, Ints

BLEU_ORDER = 4


def wasserstein(true: Floats, predicted: Floats, end: float) -> float:
    """Equation 18, for sorted times: an event with no partner is moved to the window's end."""
    shorter, longer = sorted((true, predicted), key=len)
    return float(np.abs(longer[: len(shorter)] - shorter).sum() + (end - longer[len(shorter) :]).sum())


def bleu_counts(true: Ints, predicted: Ints) -> list[int]:
    """For n from 1 to 4 the clipped n-gram matches, then the n-grams predicted, and last the true length."""
    matches = []
    offered = []
    for n in range(1, BLEU_ORDER + 1):
        grams = _grams(predicted.tolist(), n)
        matches.append((grams & _grams(true.tolist(), n)).total())
        offered.append(grams.total())
    return [*matches, *offered, len(true)]


def bleu(totals: Floats) -> Floats:
    """Corpus BLEU, from rows of `bleu_counts` summed over the windows."""
    matches = totals[:, :BLEU_ORDER]
    offered = np.maximum(totals[:, BLEU_ORDER:-1], 1)
    true_length = totals[:, -1]
    brevity = np.exp(np.minimum(1 - true_length / offered[:, 0], 0))
    score: Floats = brevity * (matches / offered).prod(1) ** (1 / BLEU_ORDER)
    return score


def _grams(codes: list[int], n: int) -> Counter[tuple[int, ...]]:
    return Counter(zip(*(codes[shift:] for shift in range(n)), strict=False))
