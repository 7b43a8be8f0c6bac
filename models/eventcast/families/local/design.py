"""The columns that a series is regressed on, in groups that share a prior."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.families.local.settings import DecompositionSettings, Prior
from eventcast.families.local.windows import phases_of


@dataclass(frozen=True)
class Group:
    columns: Floats  # [P, L + H]
    prior: Prior


def season_groups(ticks: Floats, seasons: tuple[float, ...], settings: DecompositionSettings) -> list[Group]:
    """A smooth shape for each season, and for a short one also each phase's own level and its recent change."""
    groups = []
    for index, season in enumerate(seasons):
        harmonics = _harmonics(season, seasons[:index], settings)
        if harmonics.size:
            angles = np.outer(harmonics, ticks % season * (2 * np.pi / season)).astype(np.float32)
            sizes = np.tile(harmonics ** (-settings.harmonic_decay / 2), 2)
            groups.append(Group(np.vstack([np.sin(angles), np.cos(angles)]) * sizes[:, None], settings.smooth))
        if season <= settings.most_phases:
            phases = np.eye(round(season))[:, phases_of(ticks, season)]
            groups.append(Group(phases, settings.phases))
            if season <= settings.most_changing_phases and -ticks[0] > 2 * season:
                recency = np.exp(np.minimum(ticks, 0) / (settings.change_cycles * season))
                groups.append(Group(phases * recency, settings.change))
    return groups


def _harmonics(season: float, shorter: tuple[float, ...], settings: DecompositionSettings) -> Floats:
    count = min(settings.harmonics, int(season / 4))
    for inner in shorter:
        repeats = season / inner
        if repeats.is_integer() and repeats <= settings.harmonics:
            harmonics = np.arange(1.0, min(settings.nested_harmonics * repeats, season / 2))
            return harmonics[harmonics % repeats != 0]
    return np.arange(1.0, count + 1)


def regressor_groups(regressors: Floats, observed: Ints, settings: DecompositionSettings) -> list[Group]:
    """Each regressor that has varied, and hinges for those that take many values."""
    linear = []
    bent = []
    for regressor in regressors.T:
        column = _standardised(regressor, observed, settings.reach)
        if column is None:
            continue
        linear.append(column)
        past = np.sort(column[observed])
        if np.count_nonzero(np.diff(past)) >= settings.rows_for_bends / 2 and len(past) >= settings.rows_for_bends:
            for share in settings.bends:
                knot = past[int(share * len(past))]
                if past[0] < knot < past[-1]:
                    bent.append(np.abs(column - knot))
    pairs = ((linear, settings.linear), (bent, settings.bent))
    return [Group(np.array(columns), prior) for columns, prior in pairs if columns]


def _standardised(regressor: Floats, observed: Ints, reach: float) -> Floats | None:
    """A missing value is the past mean. None if the past tells nothing of the regressor's effect."""
    past = regressor[observed]
    past = past[np.isfinite(past)]
    if not past.size or past.min() == past.max():
        return None
    unit = np.abs(past).max()
    past = past / unit
    lowest = past.min()
    highest = past.max()
    extent = highest - lowest
    with np.errstate(over="ignore"):
        column = clamp(regressor / unit, lowest - reach * extent, highest + reach * extent)
    # The standard deviation of a rare flag is tiny, and would let one occurrence explain anything.
    column = (column - past.mean()) / max(past.std(), extent / 6)
    return np.where(np.isnan(column), 0.0, column)
