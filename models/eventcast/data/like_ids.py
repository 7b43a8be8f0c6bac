"""What static columns tell of an id's level: a ridge regression across ids. It stands in for a new id's history."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.calendar import PERIODS, calendar_features, cycles_for
from eventcast.data.spec import LevelModel, Spec, UsualId
from eventcast.data.track import Track

FEWEST_IDS, MOST_IDS = 3, 2000  # that are learned from
STAND_INS = 16
CATEGORIES = 64  # of a column. Rarer ones count as missing
PENALTIES = (0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4)
MOST_ROWS = 200_000  # that the shared seasons are learned from
NOISE_LEVELS = 64


class Levels(NamedTuple):
    """A regression, and how it does on the N ids that it was fitted to."""

    model: LevelModel
    static: Floats  # [N, S]
    unseen: Floats  # [N, V] each id's level as told by the others, on the model's scale
    errors: Floats  # [N, V] of that

    def nearest(self, static: Floats) -> tuple[Ints, Floats]:
        """The likest ids by the columns that matter most, and the [ids, V] moves that give each the new id's level."""
        model = self.model
        weights = np.square(np.array(model.weights) / (self.errors.std(0) + 1e-100)).mean(1) + 1e-6
        gaps = np.square(_features(model, self.static) - _features(model, static[None]))
        is_known = np.repeat(~np.isnan(static), [len(own) or 1 for own in model.categories])
        # Those that are equally near are taken in an order that has nothing to do with their names.
        order = np.random.default_rng(0).permutation(len(gaps))
        chosen = order[np.argsort(gaps[order][:, is_known] @ weights[is_known], kind="stable")[:STAND_INS]]
        filled = np.where(np.isnan(static), self.static[chosen], static)  # what is unknown varies as it does among them
        return chosen, predicted(model, filled) - self.unseen[chosen]


def fit_levels(static: Floats, is_text: Sequence[bool], levels: Floats, is_amount: Bools) -> Levels:
    """From [N, S] columns and [N, V] levels. Amounts are regressed in logarithms."""
    floors = 0.01 * np.where(levels.any(0), np.abs(levels).mean(0), 1)
    categories, scales = [], []
    for column, text in zip(static.T, is_text, strict=True):
        given = column[~np.isnan(column)]
        codes, counts = np.unique(given, return_counts=True)
        categories.append(codes[np.argsort(-counts, kind="stable")[:CATEGORIES]].tolist() if text else [])
        is_positive = bool(given.size and given.min() > 0)
        numbers = np.log(given) if is_positive else given if given.size else np.zeros(1)
        scales.append((is_positive, float(numbers.mean()), float(numbers.std()) or 1.0))
    blank = LevelModel(categories=categories, scales=scales, floors=np.where(is_amount, floors, 0).tolist())
    targets = np.where(is_amount, np.log(np.maximum(levels, 0) + floors), levels)
    features, centre = _features(blank, static), targets.mean(0)
    means = features.mean(0)
    left, sizes, right = np.linalg.svd(features - means, full_matrices=False)
    projected = left.T @ (targets - centre)
    shares = sizes**2 / (sizes**2 + np.array(PENALTIES)[:, None])
    leverages = shares @ np.square(left).T + 1 / len(targets)
    left_out = (targets - centre - left @ (shares[..., None] * projected)) / (1 - leverages[..., None])
    best = np.square(left_out).sum(1).argmin(0)
    weights = right.T @ (sizes[:, None] / (sizes[:, None] ** 2 + np.array(PENALTIES)[best]) * projected)
    errors = left_out[best, :, np.arange(len(best))].T
    model = blank.changed(weights=weights.tolist(), intercepts=(centre - means @ weights).tolist())
    return Levels(model, static, targets - errors, errors)


def predicted(model: LevelModel, static: Floats) -> Floats:
    """[N, V] on the model's scale, from [N, S]."""
    return np.asarray(_features(model, static) @ np.array(model.weights) + model.intercepts)


def _features(model: LevelModel, static: Floats) -> Floats:
    columns = []
    for column, codes, (is_positive, mean, spread) in zip(static.T, model.categories, model.scales, strict=True):
        numbers = np.log(np.maximum(column, 1e-300)) if is_positive else column
        columns.append(column[:, None] == codes if codes else np.nan_to_num((numbers - mean) / spread).clip(-4, 4))
    return np.column_stack(columns).astype(float)


def level_of(values: Floats) -> Floats:
    """[V] the means of [T, V] values, NaN where there are none."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.asarray(np.nansum(values, 0) / np.where(counts, counts, np.nan))


def usual_id(spec: Spec, tracks: Sequence[Track]) -> UsualId | None:
    """What a bundle keeps of its ids. It holds none of their names or histories."""
    measured = [(track, np.flatnonzero(~np.isnan(track.values).all(1))) for track in tracks]
    measured = [pair for pair in measured if pair[1].size and not np.isnan(level_of(pair[0].values)).any()]
    if not spec.static or len(measured) < FEWEST_IDS:
        return None
    measured = measured[:: -(-len(measured) // MOST_IDS)]
    length = spec.spacing.length
    cycles = cycles_for(spec.clock, length, length * float(np.median([len(rows) for _, rows in measured])))
    recent = max([spec.context, *(round(PERIODS[cycle] / length) for cycle in cycles)])
    is_amount = np.array([variable.lowest >= 0 for variable in spec.variables])
    latest, shapes, walls, rng = [], [], [], np.random.default_rng(0)
    for track, rows in measured:
        level, whole = level_of(track.values[rows[-recent:]]), level_of(track.values)
        latest.append(level := np.where(np.isnan(level), whole, level))
        some = rng.permutation(rows[-2 * recent :])[: MOST_ROWS // len(measured)]
        level = level_of(track.values[rows[-2 * recent :]])
        values = track.values[some]
        shapes.append(np.where(is_amount, values / np.where(level > 0, level, np.nan) - 1, values - level))
        walls.append(track.grid.clock.wall(track.grid.times(some)))
    static, texts = np.array([track.static for track, _ in measured]), [bool(own.categories) for own in spec.static]
    levels = fit_levels(static, texts, np.array(latest), is_amount)
    calendar, shape = calendar_features(np.concatenate(walls), cycles).astype(float), np.nan_to_num(np.vstack(shapes))
    seasons = np.linalg.solve(calendar.T @ calendar + np.eye(calendar.shape[1]), calendar.T @ shape)
    fitted = calendar @ seasons
    noise = np.where(is_amount, (1 + shape) / np.maximum(1 + fitted, 0.01), shape - fitted)
    # An id whose static columns are not all known may be any of the ids, as far as those columns go.
    widths = np.cumsum([0, *(len(own) or 1 for own in levels.model.categories)])
    features, weights = _features(levels.model, static), np.array(levels.model.weights)
    parts = [features[:, start:stop] @ weights[start:stop] for start, stop in pairwise(widths)]
    return UsualId(
        levels=levels.model,
        errors=_evenly(levels.errors, STAND_INS).tolist(),
        of_columns=[(part.mean(0).tolist(), part.var(0).tolist()) for part in parts],
        cycles=cycles,
        seasons=seasons.tolist(),
        noise=_evenly(noise, NOISE_LEVELS).tolist(),
    )


def _evenly(values: Floats, count: int) -> Floats:
    return np.quantile(values, (np.arange(count) + 0.5) / count, axis=0)


def stand_ins(usual: UsualId, static: Floats, walls: Ints) -> Floats:
    """[ids, T, V] histories such as ids with these static columns have had: equally likely ones."""
    model, errors, noise = usual.levels, np.array(usual.errors), np.array(usual.noise)
    level, variance = predicted(model, static[None])[0], errors.var(0) + 1e-100
    unknown = np.array([own for own, cell in zip(usual.of_columns, static, strict=True) if np.isnan(cell)])
    if unknown.size:
        level, errors = level + unknown[:, 0].sum(0), errors * np.sqrt(1 + unknown[:, 1].sum(0) / variance)
    levels, floors = (level + errors)[:, None], np.array(model.floors)
    seasons = calendar_features(walls, usual.cycles) @ np.reshape(usual.seasons, (-1, len(floors)))
    drawn = np.take_along_axis(
        noise[None], np.random.default_rng(0).integers(len(noise), size=(len(levels), len(walls), len(floors))), 1
    )
    amounts = np.maximum(np.exp(np.where(floors > 0, levels, 0)) - floors, 0) * np.maximum(1 + seasons, 0) * drawn
    return np.asarray(np.where(floors > 0, amounts, levels + seasons + drawn))
