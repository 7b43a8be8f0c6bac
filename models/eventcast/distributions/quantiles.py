"""Quantiles of draws, and distributions that are held as a few of their quantiles."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eventcast.arrays import Bools, Floats, Ints, clamp, parts_of

_DENSE = tuple(((np.arange(200) + 0.5) / 200).tolist())
_IN_CACHE = 50_000  # numbers
_FAR = 15.0  # log-odds beyond which a probability is as good as 0 or 1


def sorted_quantiles(ordered: Floats, levels: tuple[float, ...]) -> Floats:
    """[Q, ...] from draws sorted along the last axis, with draw i standing at the level (i + 0.5) / S."""
    below, above, share = _places(ordered.shape[-1], levels)
    low, high = ordered.take(below, -1), ordered.take(above, -1)
    quantiles: Floats = np.minimum(low + (high - low) * share, high)
    return quantiles.transpose(-1, *range(ordered.ndim - 1))


@lru_cache(maxsize=16)
def _places(count: int, levels: tuple[float, ...]) -> tuple[Ints, Ints, Floats]:
    place = clamp(np.array(levels) * count - 0.5, 0, count - 1)
    below = place.astype(np.int64)
    return below, np.minimum(below + 1, count - 1), place - below


def log_odds(probabilities: Floats) -> Floats:
    return np.log(probabilities) - np.log1p(-probabilities)


def from_log_odds(odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(odds / 2)


@dataclass(frozen=True)
class Marginals:
    """The distribution of each variable at each step: linear in the log-odds of the level, tails included."""

    levels: tuple[float, ...]
    knots: Floats  # [Q, V, H], rising along Q
    lowest: Floats  # [V]
    highest: Floats  # [V]
    whole: Bools  # [V]

    def quantiles(self, levels: tuple[float, ...]) -> Floats:
        segment, share = _segments(self.levels, levels)
        low, high = self.knots[segment], self.knots[segment + 1]
        values = low + (high - low) * share[:, None, None]
        # Rounding must not carry a value past the knot that ends its segment.
        values = np.where(share[:, None, None] <= 1, np.minimum(values, high), values)
        return self._within_support(values)

    def mean(self) -> Floats:
        """Of the quantiles at many even levels."""
        knots, weights = self.knots.swapaxes(0, 1), _dense_weights(self.levels)
        # From the middle knot, so that small movements on a huge level survive.
        middle = knots[:, len(self.levels) // 2, None]
        distances = knots - middle
        sums: Floats = np.empty(self.knots.shape[1:])
        at_once = max(_IN_CACHE // (len(_DENSE) * sums.shape[1]), 1)
        for first in range(0, len(sums), at_once):
            some = slice(first, first + at_once)
            values = weights @ distances[some]
            values += middle[some]
            sums[some] = np.einsum("qvh->vh", self._within_support(values.swapaxes(0, 1), some))
        return sums / len(_DENSE)

    def _within_support(self, values: Floats, variables: slice = slice(None)) -> Floats:
        """[..., variables, H], in place."""
        whole = self.whole[variables, None]
        if count := np.count_nonzero(whole):
            np.rint(values, out=values, where=count == len(whole) or whole)
        np.maximum(values, self.lowest[variables, None], out=values)
        np.minimum(values, self.highest[variables, None], out=values)
        return values

    def paths(self, draws: Floats) -> Floats:
        """[V, S, H] paths that rise and fall as the [V, H, S] `draws` do, and have exactly these marginals.

        They take the place of the draws, which can fill much of a worker's memory.
        """
        variables, horizon, count = draws.shape
        levels = tuple(((np.arange(count) + 0.5) / count).tolist())
        for steps in parts_of(horizon, variables * count):
            values = replace(self, knots=self.knots[..., steps]).quantiles(levels).transpose(1, 2, 0)
            np.put_along_axis(draws[:, steps], draws[:, steps].argsort(2, kind="stable"), values, 2)
        return draws.swapaxes(1, 2)

    def exceedance(self, variable: int, thresholds: Floats) -> Floats:
        """[thresholds, H]: the chance of a value above each threshold."""
        edges = np.floor(thresholds) + 0.5 if self.whole[variable] else thresholds
        knots, odds = self.knots[:, variable], log_odds(np.array(self.levels))
        segment = np.clip((knots[:, None] <= edges[:, None]).sum(0) - 1, 0, len(odds) - 2)
        low, high = (np.take_along_axis(knots, segment + side, 0) for side in (0, 1))
        gap = edges[:, None] - low
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where(high > low, gap / (high - low), np.where(gap >= 0, np.inf, -np.inf))
        chance = from_log_odds(-(odds[segment] + np.diff(odds)[segment] * share.clip(-_FAR, _FAR)))
        chance[thresholds < self.lowest[variable]] = 1
        chance[thresholds >= self.highest[variable]] = 0
        return chance


@lru_cache(maxsize=16)
def _dense_weights(known: tuple[float, ...]) -> Floats:
    """[dense levels, Q] on the knots."""
    segment, share = _segments(known, _DENSE)
    weights, rows = np.zeros((len(_DENSE), len(known))), np.arange(len(_DENSE))
    weights[rows, segment] = 1 - share
    weights[rows, segment + 1] = share
    return weights


@lru_cache(maxsize=16)
def _segments(known: tuple[float, ...], wanted: tuple[float, ...]) -> tuple[np.ndarray, Floats]:
    knots, odds = log_odds(np.array(known)), log_odds(np.array(wanted)).clip(-_FAR, _FAR)
    segment = np.clip(np.searchsorted(knots, odds, side="right") - 1, 0, len(knots) - 2)
    return segment, (odds - knots[segment]) / np.diff(knots)[segment]
