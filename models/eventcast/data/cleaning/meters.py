"""Columns that only rise, but for a reset or a replacement."""

import numpy as np

from eventcast.arrays import Bools, Floats

FEWEST_READINGS = 20
_FEWEST_RISES = 10
_RESETS_PER_RISE = 0.125
_SHARP = 20  # a fall of this many usual rises is a new meter, wherever that one starts
_REPLACEMENTS = 2


def is_meter(values: Floats) -> bool:
    """`values` are one id's, a step apart, with NaN where missing."""
    readings = _without_dropouts(values[~np.isnan(values)])
    changes = np.diff(readings)
    rises, fell = changes[changes > 0], changes < 0
    if len(readings) < FEWEST_READINGS or len(rises) < _FEWEST_RISES or readings.min() < 0:
        return False
    if np.count_nonzero(fell) > _RESETS_PER_RISE * len(rises):
        return False
    before, after = readings[:-1][fell], readings[1:][fell]
    is_sharp = (after < before / 2) | (before - after > _SHARP * np.median(rises))
    # A reset counts on from zero. What often falls back to some other level, as wear does, is no meter.
    replacements = np.count_nonzero(after > rises.max())
    if not is_sharp.all() or replacements > _REPLACEMENTS + len(readings) // 1000:
        return False
    return not _is_even(values)


def _without_dropouts(readings: Floats) -> Floats:
    """A 0 after which the count carries on is a failed reading."""
    counted = np.flatnonzero(readings)
    carries_on = np.append(np.diff(readings[counted]) >= 0, False)
    previous = np.searchsorted(counted, np.arange(len(readings))) - 1  # the count before each reading
    is_dropout: Bools = (readings == 0) & carries_on[previous]
    return readings[~is_dropout]


def _is_even(values: Floats) -> bool:
    """A row number or a part of the date rises too, but by the same amount and at even intervals."""
    changes = np.diff(values)
    rose = np.flatnonzero(changes > 0)
    if len(rose) < 2 or not np.allclose(changes[rose], changes[rose[0]]):
        return False
    intervals = np.diff(rose)
    return not (changes == 0).any() or bool(intervals.std() < 0.2 * intervals.mean())
