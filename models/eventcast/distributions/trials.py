"""Events that happen at most once a step, each step with a chance of its own.

A sequence is either regular, with one event for each unit of the summed chances (systematic sampling), or a run of
independent trials. `regularity` is the chance of the first. Both keep every step's chance.
"""

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.distributions.renewal import stratified

CERTAIN = 1 - 1e-9  # the highest chance, so that rounding cannot put two events in a step


def as_chances(expected: Floats) -> Floats:
    """[R, ...] scenarios, none over one. What that cuts from some goes to the others, so the mean is kept."""
    chances = np.minimum(expected, CERTAIN)
    room = CERTAIN - chances
    lost = (expected - chances).sum(0)
    chances += room * (lost / np.maximum(room.sum(0), lost + 1e-300))
    return chances


def chance_of_any(expected: Floats, log_none: Floats, regularity: Floats | float) -> Floats:
    """In a window, from its sums of the chances and of the logarithms of their complements."""
    chance: Floats = regularity * np.minimum(expected, 1) - (1 - regularity) * np.expm1(log_none)
    return chance


def regular_counts(chances: Floats, most: int) -> Floats:
    """[most + 1, ...] P(N = n), from [..., H] chances: the count is their sum, rounded either way."""
    distances: Floats = np.abs(np.subtract.outer(np.arange(most + 1), chances.sum(-1)))
    return np.maximum(1 - distances, 0)


def independent_counts(chances: Floats, most: int) -> Floats:
    """The same for independent trials: the Poisson binomial distribution."""
    table = np.zeros((most + 1, *chances.shape[:-1]))
    table[0] = 1
    moved = np.empty(table.shape)
    into, out_of = table[1:], moved[:-1]
    for chance in chances.transpose(-1, *range(chances.ndim - 1)).copy():
        np.multiply(table, chance, out=moved)
        table -= moved
        into += out_of
    return table


def count_quantiles(chances: Floats, regularity: Floats, levels: Floats) -> Floats:
    """[Q, C] of an equal mixture of [R, C, H] chances."""
    largest = chances.sum(2).max()
    most = min(int(largest + 6 * np.sqrt(largest)) + 4, chances.shape[2])
    mixed = regularity * regular_counts(chances, most) + (1 - regularity) * independent_counts(chances, most)
    below = mixed.sum(1).cumsum(0) / len(chances)
    quantiles: Floats = (below[:-1] < levels[:, None, None]).sum(1).astype(float)
    return quantiles


def outcomes(chances: Floats, regularity: float, rng: np.random.Generator) -> Bools:
    """One sequence for each row of [P, H] chances."""
    paths, steps = chances.shape
    summed = stratified(paths, rng)[:, None] + chances.cumsum(1)
    regular = np.diff(np.floor(summed), prepend=0) > 0
    strata = rng.permuted(np.tile(np.arange(paths)[:, None], steps), axis=0)
    independent = (strata + rng.random(chances.shape)) / paths < chances
    happened: Bools = np.where(stratified(paths, rng)[:, None] < regularity, regular, independent)
    return happened
