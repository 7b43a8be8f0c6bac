"""Numbers for replies, without the digits that float32 networks cannot vouch for."""

from typing import Any

import numpy as np

from eventcast.arrays import Array, Floats

DIGITS = 6
_POWERS = 10.0 ** np.arange(151)  # looking one up is several times quicker than computing it


def rounded(values: Floats, scale: Floats | float = 1.0, least: float | None = None) -> list[Any]:
    """To a millionth of `scale`, so that small movements on a huge level survive, but never to under `least`."""
    decimals = np.minimum(DIGITS - np.floor(np.log10(scale)), 150)
    # One of the two is 1. Only a positive power of ten is exact.
    up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    values = np.rint(values.astype(float, copy=False) * up / down) * down / up + 0.0
    result: list[Any] = (values if least is None else np.maximum(values, least)).tolist()
    return result


def significant(values: Floats, digits: int = DIGITS) -> list[Any]:
    """Non-negative values, each to this many significant digits."""
    values = values.astype(float, copy=False)
    cells: Array
    if 2 * np.count_nonzero(values) >= values.size:
        cells = _to_digits(values, digits)
    else:  # events on step ends leave most cells empty, and those can share one zero
        cells, is_filled = np.empty(values.shape, object), values != 0
        cells.fill(0.0)
        cells[is_filled] = _to_digits(values[is_filled], digits)
    result: list[Any] = cells.tolist()
    return result


def _to_digits(values: Floats, digits: int) -> Floats:
    shift = _POWERS[np.fmax(digits - 1 - np.floor(np.log10(np.maximum(values, 1e-16))), 0).astype(np.int64)]
    result: Floats = np.rint(values * shift) / shift
    return result
