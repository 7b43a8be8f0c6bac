"""States that replace a series' usual value and do not add to it, such as a closed day."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.forecasters.statistical.settings import StateSettings
from eventcast.forecasters.statistical.windows import SeriesWindow, flags_of


@dataclass(frozen=True)
class State:
    rows: Bools  # [L + H]
    values: Floats  # that it has had, in the data's units


def replacing_states(values: Floats, window: SeriesWindow, columns: Floats, settings: StateSettings) -> list[State]:
    """Each side of a flag on which the series keeps to one value, whatever it would have been at those times."""
    states: list[State] = []
    flags, free = flags_of(columns), np.ones(len(values), bool)
    unit = np.abs(values).max() or 1.0
    for rows in (*flags, *~flags):
        inside, outside = rows[window.observed] & free, ~rows[window.observed] & free
        own, others = values[inside] / unit, values[outside] / unit
        if not own.size or len(others) < settings.rows or own.std() > settings.spread * others.std():
            continue
        if np.ptp(own) > 1e-12:
            is_state = _is_steadier(own, _usual(values / unit, inside, outside, window), settings)
        else:
            by_chance = (np.count_nonzero(others == own[0]) + 0.5) / (len(others) + 1)
            # Any lone value is the same as itself, but a zero is telling.
            is_state = float(by_chance) ** (len(own) - bool(own[0])) < settings.chance and _is_apart(
                own[0], others, len(own)
            )
        if is_state:
            states.append(State(rows, values[inside]))
            free &= ~inside
    return states


def _is_apart(value: float, others: Floats, count: int) -> bool:
    """Two or three whole numbers are often equal by chance."""
    return value == 0 or count > 3 or not others.min() <= value <= others.max()


def _usual(values: Floats, inside: Bools, outside: Bools, window: SeriesWindow) -> Floats:
    """At the rows `inside`, from the nearest rows outside at the same phase."""
    cycle = round(window.whole_season or 1)
    places = window.observed % cycle * 2 * len(window.ticks) + window.observed
    order = places[outside].argsort()
    return np.asarray(np.interp(places[inside], places[outside][order], values[outside][order]))


def _is_steadier(own: Floats, usual: Floats, settings: StateSettings) -> bool:
    """Than a share of the usual values would be, too."""
    from scipy.special import fdtr  # slow to import, and many commands never get here

    ratio = own.var() / (usual.var() + 1e-300) if usual.var() > 1e-24 else np.inf
    if ratio > settings.spread**2 or fdtr(len(own) - 1, len(own) - 1, ratio) > settings.chance / 10:
        return False
    return bool(abs(np.cov(own, usual, bias=True)[0, 1]) <= 0.5 * own.std() * usual.std())
