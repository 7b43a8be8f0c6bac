"""The columns that a series is regressed on, in groups that share a prior."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.settings import DecompositionSettings, Prior
from eventcast.forecasters.statistical.windows import SeriesWindow, flags_of, phases_of

_LEAST_MUTED = 4  # rows


@dataclass(frozen=True)
class Group:
    columns: Floats  # [P, L + H]
    prior: Prior


def season_groups(ticks: Floats, seasons: tuple[float, ...], settings: DecompositionSettings) -> list[Group]:
    """A smooth shape for each season, and for a short one also each phase's own level and its recent change."""
    groups = []
    for index, season in enumerate(seasons):
        harmonics = _harmonics(season, seasons[:index], -ticks[0] / season, settings)
        if harmonics.size:
            groups.append(Group(_waves(ticks, season, harmonics, settings.harmonic_decay), settings.smooth))
            if settings.swelling and not season.is_integer() and -ticks[0] > 2 * season:
                waves = _waves(ticks, season, harmonics[:2], settings.harmonic_decay)
                groups.append(Group(waves * (0.5 - ticks / ticks[0]), settings.swelling))
        if season <= settings.most_phases:
            phases = np.eye(round(season))[:, phases_of(ticks, season)]
            groups.append(Group(phases, settings.phases))
            if season <= settings.most_changing_phases and -ticks[0] > 2 * season:
                recency = np.exp(np.minimum(ticks, 0) / (settings.change_cycles * season))
                groups.append(Group(phases * recency, settings.change))
    return groups


def _harmonics(season: float, shorter: tuple[float, ...], cycles: float, settings: DecompositionSettings) -> Floats:
    count = min(settings.harmonics, int(season / 4))
    for inner in shorter:
        repeats = season / inner
        if repeats.is_integer() and repeats <= settings.harmonics:
            # Until a week has been seen to repeat, how its days differ cannot be told from chance.
            repeated = min(cycles - 1, 1)
            harmonics = np.arange(1.0, min(settings.nested_harmonics * repeats * repeated, season / 2))
            return np.asarray(harmonics[harmonics % repeats != 0])
    return np.arange(1.0, count + 1)


def weekend_groups(window: SeriesWindow, settings: DecompositionSettings) -> list[Group]:
    """How a weekend's days differ from the others, which a single week can show."""
    if window.weekend is None or len(np.unique(window.weekend[window.observed])) < 2:
        return []
    day, week = window.seasons[:2]
    if window.observed[-1] > settings.weekend_weeks * week:
        return []
    harmonics = np.arange(1.0, min(settings.weekend_harmonics, int(day / 3)) + 1)
    shapes = np.vstack([np.ones(len(window.ticks)), _waves(window.ticks, day, harmonics, settings.weekend_decay)])
    return [Group(np.where(window.weekend, shapes, 0.0), settings.weekend)]


def _waves(ticks: Floats, season: float, harmonics: Floats, decay: float) -> Floats:
    """Sines and cosines, scaled so that their prior variance falls with this power of the harmonic."""
    angles = np.outer(harmonics, ticks % season * (2 * np.pi / season)).astype(np.float32)
    sizes = np.tile(harmonics ** (-decay / 2), 2)
    return np.asarray(np.vstack([np.sin(angles), np.cos(angles)]) * sizes[:, None])


def covariate_groups(covariates: Floats, observed: Ints, settings: DecompositionSettings) -> list[Group]:
    """Each covariate that has varied, and hinges for the first few that take many values."""
    linear, _ = standardised(covariates, observed, settings.reach)
    bent = []
    if len(linear) and len(observed) >= settings.rows_for_bends:
        ordered = np.sort(linear.take(observed, axis=1))
        continuous = ((ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= settings.rows_for_bends / 2).nonzero()[0]
        places = [int(share * len(observed)) for share in settings.bends]
        for index in continuous[: settings.most_bent]:
            inner = set(ordered[index, places].tolist()) - {ordered[index, 0], ordered[index, -1]}
            bent += [np.abs(linear[index] - knot) for knot in sorted(inner)]
    pairs = ((linear, settings.linear), (np.array(bent), settings.bent))
    return [Group(columns, prior) for columns, prior in pairs if len(columns)]


def muting_groups(values: Floats, window: SeriesWindow, settings: DecompositionSettings) -> list[Group]:
    """The season's usual shape, on the rows of each flag: a holiday takes more from a busy hour than from the night."""
    if settings.muting is None or window.weekend is None or window.whole_season is None:
        return []
    flags = [flag ^ (flag.mean() > 0.5) for flag in flags_of(window.regressors)]
    flags = sorted((flag for flag in flags if flag[window.observed].sum() >= _LEAST_MUTED), key=np.sum, reverse=True)
    phases = phases_of(window.ticks, window.whole_season)
    past = phases[window.observed]
    counts = np.maximum(np.bincount(past, minlength=round(window.whole_season)), 1)
    shape = (np.bincount(past, values - values.mean(), len(counts)) / counts)[phases]
    if not flags or not shape.std():
        return []
    return [Group(np.array(flags[: settings.most_muting]) * shape / shape.std(), settings.muting)]


def hourly_groups(window: SeriesWindow, settings: DecompositionSettings) -> list[Group]:
    """Within a day, a covariate such as the temperature acts late, and more at some hours than at others."""
    if window.weekend is None or settings.timed is None or settings.delayed is None:
        return []
    day, rows = window.seasons[0], len(window.ticks)
    waves = _waves(window.ticks, day, np.arange(1.0, settings.timed_harmonics + 1), 1.0)
    timed, delayed = [], []
    for column in continuous_covariates(window, settings)[: settings.most_timed]:
        timed += [*(column * waves), *(np.abs(column) * waves)]
        for delay in settings.delays:
            fading = np.exp(-np.arange(round(4 * delay * day) + 1) / (delay * day))
            average = np.convolve(column, fading)[:rows] / np.convolve(np.ones(rows), fading)[:rows]
            knots = np.quantile(average[window.observed], settings.bends)
            delayed += [average, *np.abs(average - knots[:, None])]
    return [Group(np.array(timed), settings.timed), Group(np.array(delayed), settings.delayed)] if timed else []


def continuous_covariates(window: SeriesWindow, settings: DecompositionSettings) -> list[Floats]:
    """Those that take many values, standardised."""
    linear, _ = standardised(window.covariates, window.observed, settings.reach)
    return [one for one in linear if len(np.unique(one[window.observed])) > settings.rows_for_bends / 2]


def standardised(regressors: Floats, observed: Ints, reach: float) -> tuple[Floats, Floats]:
    """The [P, L + H] columns that have varied, with the past mean where missing; and [R] units, 0 for the rest."""
    units = np.zeros(regressors.shape[1])
    if not len(units):
        return regressors.T, units
    columns = regressors.T.copy()
    given = np.isfinite(past := columns.take(observed, axis=1))
    past[~given] = np.nan
    lowest, highest = np.fmin.reduce(past, axis=1), np.fmax.reduce(past, axis=1)
    varied = lowest < highest
    lowest, highest, given = lowest[varied, None], highest[varied, None], given[varied]
    largest = np.maximum(-lowest, highest)
    lowest, highest = lowest / largest, highest / largest
    extent = highest - lowest
    with np.errstate(over="ignore"):
        columns = clamp(columns[varied] / largest, lowest - reach * extent, highest + reach * extent)
    counts = given.sum(axis=1, keepdims=True)
    columns -= np.where(given, columns.take(observed, axis=1), 0).sum(axis=1, keepdims=True) / counts
    columns[np.isnan(columns)] = 0
    past = columns.take(observed, axis=1) * given
    # The standard deviation of a rare flag is tiny, and would let one occurrence explain anything.
    spreads = np.maximum(np.sqrt(np.vecdot(past, past)[:, None] / counts), extent / 6)
    units[varied] = (spreads * largest)[:, 0]
    return columns / spreads, units
