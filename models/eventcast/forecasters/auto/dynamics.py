"""How one variable moves from step to step, and what events do to it, so that it can be run forward with them.

Its state follows a first-order autoregression with inputs, and is read with noise. An event may shift the state, or
pull it towards a level, as a repair does. The terms are chosen by forward selection, in turns with the filter's gain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats

GAINS = np.array([1.0, 0.7, 0.5, 0.3, 0.15, 0.07])  # the share of a reading's surprise that goes into the state
TURNS = 3
MOST_TERMS = 24
LEAST_GAIN = 9.0  # of a term: its squared t-statistic
LARGE_JUMP = 3.0  # errors. After one, only the new reading tells the state


@dataclass(frozen=True)
class Dynamics:
    """Rows are those of a window. Each event type has two rows among the J jumps: its own step, and the next."""

    states: Floats  # [L] after each reading
    drift: Floats  # [T] what the inputs add to the state
    persistence: float
    shifts: Floats  # [J] by an event of the usual size
    pulls: Floats  # [J] the share of the way to `levels`
    levels: Floats  # [J]
    shocks: Floats  # the past surprises, as far as they went into the state

    @classmethod
    def fit(cls, readings: Floats, inputs: Floats, sizes: Floats, struck: Floats) -> Self:
        """From [L] readings that start with a value, and [K, T] inputs. `sizes` and `struck` (0 or 1) are [J, T]."""
        rows, seen = len(readings), ~np.isnan(readings)
        states = readings[np.maximum.accumulate(np.arange(rows) * seen)]
        values, used = states[1:], seen[1:] & seen[:-1]
        sizes, struck, past_inputs = sizes[:, 1:rows], struck[:, 1:rows], inputs[:, 1:rows]
        levels = (struck * used) @ values / np.maximum(struck @ used, 1)
        slopes, best = np.zeros(2 + 2 * len(sizes) + len(inputs)), 0
        for _ in range(TURNS):
            before = states[:-1]
            # One event cannot tell a pull from a shift, and the first of equals is chosen.
            columns = np.vstack([np.ones(rows - 1), before, struck * (levels[:, None] - before), sizes, past_inputs])
            # An error in a slope builds up in the state, by one over the gain. A whole step would overshoot as much.
            slopes = slopes + GAINS[best] * (_selected(columns[:, used], values[used]) - slopes)
            (constant, persistence), pulls, shifts, effects = np.split(slopes, np.cumsum([2, len(sizes), len(sizes)]))
            drift = constant + effects @ inputs
            kept = persistence - pulls @ struck
            added = drift[1:rows] + shifts @ sizes + (pulls * levels) @ struck
            jumps = (kept - persistence) * before + added - drift[1:rows]
            error = np.mean((values - kept * before - added)[used] ** 2)
            jumped = jumps**2 / (jumps**2 + LARGE_JUMP**2 * error + 1e-20)
            gains = (GAINS[:, None] + (1 - GAINS[:, None]) * jumped) * seen[1:]
            filtered = _recurrence(states[0], (1 - gains) * kept.clip(-1, 1), (1 - gains) * added + gains * values)
            surprises = (values - kept * filtered[:, :-1] - added)[:, used]
            best = int((surprises**2).sum(1).argmin())
            states = filtered[best]
        shocks = GAINS[best] * (surprises[best] - surprises[best].mean())
        return cls(states, drift, persistence, shifts, pulls, levels, shocks)

    def next_states(self, states: Floats, row: int, sizes: Floats, struck: Floats) -> Floats:
        """[S] before any shock, from those of the row before and [J, S] events."""
        pulled = (self.pulls * self.levels) @ struck - self.pulls @ struck * states
        return np.asarray(self.persistence * states + self.drift[row] + self.shifts @ sizes + pulled)


def _selected(columns: Floats, target: Floats) -> Floats:
    """[P] least-squares slopes of the first two of the [P, N] columns, and of those others that earn their place."""
    left, norms = target.copy(), (columns**2).sum(1)
    unexplained, chosen, basis = norms.copy(), [], np.empty((0, len(target)))
    for turn in range(min(MOST_TERMS, len(target) // 4)):
        fresh = unexplained > 1e-9 * norms
        gains = np.where(fresh, (columns @ left) ** 2, 0) / np.where(fresh, unexplained, 1)
        index = turn if turn < 2 else int(np.argmax(gains >= gains.max() * (1 - 1e-6)))
        if turn >= 2 and gains[index] <= LEAST_GAIN * (np.mean(left**2) + 1e-12):
            break
        if fresh[index]:
            direction = columns[index] - (basis @ columns[index]) @ basis
            direction /= np.linalg.norm(direction)
            left -= direction * (direction @ left)
            unexplained -= (columns @ direction) ** 2
            basis = np.vstack([basis, direction])
            chosen.append(index)
    slopes = np.zeros(len(columns))
    slopes[chosen] = np.linalg.lstsq(basis @ columns[chosen].T, basis @ target)[0]
    return slopes


def _recurrence(start: float, factors: Floats, terms: Floats) -> Floats:
    """[G, N + 1] from [G, N]: each value is the last one times its factor, plus its term. By doubling, with no loop."""
    factors, values = np.pad(factors, ((0, 0), (1, 0))), np.pad(terms, ((0, 0), (1, 0)), constant_values=start)
    reach = 1
    while reach < values.shape[1]:
        values[:, reach:] += factors[:, reach:] * values[:, :-reach]
        factors[:, reach:] = factors[:, reach:] * factors[:, :-reach]
        reach *= 2
    return values
