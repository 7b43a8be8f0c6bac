"""The columns that a series is regressed on, in groups that share a prior."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.settings import DecompositionSettings, Prior
from eventcast.forecasters.statistical.windows import SeriesWindow, phases_of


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
    if len(observed) >= settings.rows_for_bends:
        ordered = np.sort(linear[:, observed], axis=1)
        continuous = np.flatnonzero(np.count_nonzero(np.diff(ordered), axis=1) >= settings.rows_for_bends / 2)
        for index in continuous[: settings.most_bent]:
            knots = ordered[index, [int(share * len(observed)) for share in settings.bends]]
            inner = np.unique(knots[(ordered[index, 0] < knots) & (knots < ordered[index, -1])])
            bent += [np.abs(linear[index] - knot) for knot in inner]
    pairs = ((linear, settings.linear), (np.array(bent), settings.bent))
    return [Group(columns, prior) for columns, prior in pairs if len(columns)]


def standardised(regressors: Floats, observed: Ints, reach: float) -> tuple[Floats, Floats]:
    """The [P, L + H] columns that have varied, with the past mean where missing; and [R] units, 0 for the rest."""
    units = np.zeros(regressors.shape[1])
    if not len(units):
        return regressors.T, units
    past = regressors.T[:, observed]
    given = np.isfinite(past)
    lowest = past.min(axis=1, where=given, initial=np.inf)
    highest = past.max(axis=1, where=given, initial=-np.inf)
    varied = lowest < highest
    largest = np.maximum(-lowest, highest)[varied, None]
    lowest = lowest[varied, None] / largest
    highest = highest[varied, None] / largest
    extent = highest - lowest
    with np.errstate(over="ignore"):
        columns = clamp(regressors.T[varied] / largest, lowest - reach * extent, highest + reach * extent)
    past = columns[:, observed]
    means = past.mean(axis=1, keepdims=True, where=given[varied])
    # The standard deviation of a rare flag is tiny, and would let one occurrence explain anything.
    spreads = np.maximum(past.std(axis=1, keepdims=True, where=given[varied]), extent / 6)
    units[varied] = (spreads * largest)[:, 0]
    return np.where(np.isnan(columns), 0.0, (columns - means) / spreads), units
