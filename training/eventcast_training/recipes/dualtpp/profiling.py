"""Learning the calendar profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.calendar import Cycle
from eventcast.data.spec import Spec
from eventcast.forecasters.dualtpp.profile import WEEK, YEAR, Profile, slot_of
from eventcast.forecasters.dualtpp.windows import counts_between
from eventcast_training.recipes.dualtpp.smoothing import FOLDS, coverage, smoothed_rates
from eventcast_training.recipes.dualtpp.spans import Span

WEEK_SLOTS, MIX_SLOTS, YEAR_SLOTS = 7 * 288, 7 * 24, 73
MOST_BLOCKS = 100_000
OUTLIER = 2.0  # robust standard deviations, beyond which a block's weight falls
_WEEKEND = np.array([0, 0, 1, 1, 0, 0, 0])  # weeks are counted from a Thursday
# A layer that comes twice can take a broad shape and then a fine one.
_LAYERS: dict[Cycle, list[Ints]] = {
    "day": [np.zeros(7, np.int64)] * 2,
    "week": [_WEEKEND, _WEEKEND, np.arange(7), np.arange(7)],
    "hour": [np.zeros(7 * 24, np.int64)],
}


@dataclass(frozen=True)
class _Blocks:
    """Every span, cut into steps or (where those are too many) into longer blocks."""

    edges: list[Ints]  # by span
    starts: Ints  # wall times
    lengths: Ints
    counts: Ints
    owners: Ints  # the span of each block
    times: Ints  # wall times of all the events, block by block


def fit_profile(spans: list[Span], spec: Spec, cycles: Sequence[Cycle]) -> Profile:
    blocks = _cut(spans, spec)
    rate = len(blocks.times) / float(blocks.lengths.sum(dtype=float))
    profile = Profile(rate=rate, mix=_mix(blocks, spans, spec, cycles))
    layers = [labels for cycle, group in _LAYERS.items() if cycle in cycles for labels in group]
    # The first pass finds the blocks that are out of the ordinary, and the second discounts them.
    for robust in (False, True) if layers else ():
        levels, weights = _levels_and_weights(blocks, _expected(blocks, profile, spec))
        week = _table(blocks, rate * levels, weights if robust else np.ones_like(weights), WEEK, WEEK_SLOTS, layers)
        profile = Profile(rate=rate, mix=profile.mix, week=week)
    if "year" in cycles:
        expected = _expected(blocks, profile, spec)
        rates = expected * _levels_and_weights(blocks, expected)[0] / blocks.lengths
        year = _table(blocks, rates, np.ones_like(rates), YEAR, YEAR_SLOTS, [np.zeros(1, np.int64)])
        profile = Profile(rate=rate, mix=profile.mix, week=profile.week, year=year)
    return profile


def _cut(spans: list[Span], spec: Spec) -> _Blocks:
    stride, edges = int(sum(span.steps for span in spans) // MOST_BLOCKS) + 1, []
    for span in spans:
        rows = np.arange(np.ceil(span.positions[0]), span.positions[1], stride)
        edges.append(np.unique(np.append(span.track.grid.times(rows), [span.start, span.end])))
    return _Blocks(
        edges,
        starts=spec.clock.wall(np.concatenate([own[:-1] for own in edges])),
        lengths=np.concatenate([np.diff(own) for own in edges]),
        counts=np.concatenate([counts_between(span.events.times, own) for span, own in zip(spans, edges, strict=True)]),
        owners=np.repeat(np.arange(len(spans)), [len(own) - 1 for own in edges]),
        times=spec.clock.wall(np.concatenate([span.events.times for span in spans])),
    )


def _expected(blocks: _Blocks, profile: Profile, spec: Spec) -> Floats:
    return np.concatenate([profile.expected(spec.clock, own) for own in blocks.edges])


def _levels_and_weights(blocks: _Blocks, expected: Floats) -> tuple[Floats, Floats]:
    """For each block, how busy its id is against the others, and Huber's weight for its count."""
    observed, baseline = np.bincount(blocks.owners, blocks.counts), np.bincount(blocks.owners, expected)
    levels = ((observed + 1) / (baseline * observed.sum() / baseline.sum() + 1))[blocks.owners]
    scores = np.abs(blocks.counts - levels * expected) / np.sqrt(levels * expected + 1)
    limit = OUTLIER * max(1.4826 * float(np.median(scores)), 1.0)
    return levels, limit / np.maximum(scores, limit)


def _table(
    blocks: _Blocks, rates: Floats, weights: Floats, period: int, slots: int, layers: list[Ints]
) -> tuple[float, ...]:
    """Logarithms of the factors on each block's rate. Successive periods go to successive folds."""
    folded = FOLDS * period, FOLDS * slots
    events = np.bincount(slot_of(blocks.times, *folded), np.repeat(weights, blocks.counts), folded[1]).astype(float)
    exposure = coverage(blocks.starts, blocks.lengths, rates * weights, *folded)
    factors = smoothed_rates(events.reshape(FOLDS, slots, 1), exposure.reshape(FOLDS, slots, 1), layers)
    return tuple(_logarithms(factors)[:, 0].tolist())


def _mix(blocks: _Blocks, spans: list[Span], spec: Spec, cycles: Sequence[Cycle]) -> tuple[tuple[float, ...], ...]:
    events = np.zeros((FOLDS, MIX_SLOTS, len(spec.type_names)))
    codes = np.concatenate([span.events.codes for span in spans])
    folds, slots = np.divmod(slot_of(blocks.times, FOLDS * WEEK, FOLDS * MIX_SLOTS), MIX_SLOTS)
    np.add.at(events, (folds, slots, codes), 1)
    layers = [labels for cycle, group in _LAYERS.items() if cycle in cycles and cycle != "hour" for labels in group]
    shares = smoothed_rates(events, np.broadcast_to(events.sum(2, keepdims=True), events.shape), layers)
    return tuple(map(tuple, _logarithms(shares).tolist()))


def _logarithms(table: Floats) -> Floats:
    """To a thousandth, and with one slot where all are equal: the table is stored as text."""
    logs = np.log(np.maximum(table, 1e-6)).round(3)
    return logs[:1] if (logs == logs[0]).all() else logs
