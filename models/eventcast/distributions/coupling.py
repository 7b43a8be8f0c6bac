"""Dependence between types within a path, which leaves each type's own distribution as it is.

A type's drawn sequences are dealt out again among the paths, each to where the other types' events make it likely.
The assignment maximises the log-likelihood plus Gumbel noise, which makes it a draw and not the single best match.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.distributions.law import Coupling
from eventcast.distributions.paths import EventPaths


def coupled(paths: EventPaths, mean: Floats, kernels: Floats, seed: int, rule: Coupling) -> EventPaths:
    """`mean` [C, M] is the expected events by cell. `kernels` [source, target, lag] is how many more events a step of
    the target follow one of the source, at lags of 0, 1, 2... steps.
    """
    strength = _strengths(mean, kernels[..., : paths.horizon + 1], rule)
    if paths.count < 2 or not strength.any():
        return paths
    cells_per_step = mean.shape[1] // paths.horizon
    cells = paths.cells(cells_per_step)
    rng = np.random.default_rng([seed, 2])
    owners = paths.owners.copy()
    for block in np.array_split(np.arange(paths.count), -(-paths.count // rule.block)):
        inside = (paths.owners >= block[0]) & (paths.owners <= block[-1])
        placed: dict[int, Floats] = {}
        for code in _order(strength):
            own = inside & (paths.codes == code)
            counts = _counts(paths.owners[own] - block[0], cells[own], len(block), mean.shape[1])
            scores = np.zeros((len(block), len(block)))  # [sequence, path]
            if sources := [other for other in placed if strength[other, code]]:
                surplus = [
                    _following(placed[other] - mean[other], kernels[other, code], cells_per_step) for other in sources
                ]
                scores += counts @ _log_rates(mean[code], np.sum(surplus, 0), rule).T
            for target in (other for other in placed if strength[code, other]):
                following = _following(counts - mean[code], kernels[code, target], cells_per_step)
                scores += _log_rates(mean[target], following, rule) @ placed[target].T
            if scores.any():
                from scipy import optimize  # slow to import, and most forecasts never get here

                new_owners = optimize.linear_sum_assignment(scores + rng.gumbel(size=scores.shape), maximize=True)[1]
                owners[own] = block[new_owners[paths.owners[own] - block[0]]]
                counts = counts[new_owners.argsort()]
            placed[code] = counts
    return replace(paths, owners=owners)


def matched(paths: EventPaths, wanted: Iterable[Floats], rule: Coupling) -> EventPaths:
    """Deals each type's sequences to the paths whose own, [paths, C, H] a few at a time, are most like them."""
    from scipy import optimize

    owners, first = paths.owners.copy(), 0
    for block in (part[start : start + rule.block] for part in wanted for start in range(0, len(part), rule.block)):
        chosen = np.arange(first, min(first + len(block), paths.count))
        if not chosen.size:
            break
        drawn, own = paths.counts_of(chosen).cumsum(2), block[: len(chosen), :, : paths.horizon].cumsum(2)
        for code in range(paths.types):
            # The greatest products are the least squared distances between the running counts.
            places = optimize.linear_sum_assignment(drawn[:, code] @ own[:, code].T, maximize=True)[1]
            moved = (paths.codes == code) & (paths.owners >= first) & (paths.owners <= chosen[-1])
            owners[moved] = chosen[places[paths.owners[moved] - first]]
        first += len(chosen)
    return replace(paths, owners=owners)


def _strengths(mean: Floats, kernels: Floats, rule: Coupling) -> Floats:
    """[source, target], zero for the links that do not count. A type's effect on itself is in its own law."""
    totals = mean.sum(1)
    strength: Floats = np.abs(kernels).sum(2) * totals[:, None] / np.maximum(totals, 1e-12)
    np.fill_diagonal(strength, 0)
    ranks = np.argsort(np.argsort(-strength, 0), 0)
    strength[(ranks >= rule.most_links) | (strength < rule.weakest)] = 0
    return strength


def _order(strength: Floats) -> list[int]:
    """The linked types, causes before their effects as far as cycles allow."""
    left = np.flatnonzero(strength.any(0) | strength.any(1)).tolist()
    order = []
    while left:
        order.append(left.pop(int(strength[np.ix_(left, left)].sum(0).argmin())))
    return order


def _counts(owners: Ints, cells: Ints, paths: int, length: int) -> Floats:
    return np.bincount(owners * length + cells, minlength=paths * length).reshape(paths, length).astype(np.float32)


def _following(counts: Floats, kernel: Floats, cells_per_step: int) -> Floats:
    """[P, M] the events by cell that follow from these."""
    length = counts.shape[1]
    by_cell = np.interp(np.arange(length) / cells_per_step, np.arange(len(kernel)), kernel, right=0) / cells_per_step
    by_cell[0] /= 2  # half of an event's own cell lies before it
    spectrum = np.fft.rfft(counts, 2 * length) * np.fft.rfft(by_cell, 2 * length)
    return np.fft.irfft(spectrum)[:, :length]


def _log_rates(mean: Floats, surplus: Floats, rule: Coupling) -> Floats:
    """Over the mean. The likelihood's other terms belong to one sequence or one path, and move no assignment."""
    return np.log(np.maximum(1 + surplus / np.maximum(mean, 1e-12), rule.least_rate))
