"""The same time in earlier years, as a departure from the level of that time, which is added or multiplied in."""

import torch
from torch import Tensor

from eventcast.data.calendar import PERIODS
from eventcast.data.spec import Spec
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import SeriesBlocks
from eventcast.forecasters.features.lags import observed_mean
from eventcast.forecasters.features.past import Past

MOST_YEARS = 3
LEVEL_SPAN = 1 / 6  # of a year, before the origin
LEAST_OVERLAP = 0.25  # of a year: with less to compare, training cannot tell how far an earlier year repeats
LARGEST_GROWTH = 3.0
PEAK_REACH = 6  # weeks on either side, above whose median a peak stands
PEAK_NOISE = 2.0  # mean changes from week to week, within which a departure is chance
SPARSE_NOISE = 6.0


def year_lags(design: Design) -> list[int]:
    """Those of `_lags_in_context` that training has enough of to learn from."""
    year = PERIODS["year"] / design.spec.spacing.length
    return [lag for lag in _lags_in_context(design.spec) if lag + LEAST_OVERLAP * year <= design.longest_history]


def peak_lag(design: Design) -> int:
    """A year of steps of up to a week, if the context reaches it; else 0."""
    lags = _lags_in_context(design.spec)
    return lags[0] if lags and design.spec.spacing.length <= PERIODS["week"] else 0


def _lags_in_context(spec: Spec) -> list[int]:
    """Steps back to the same time in each earlier year, on the same day of the week."""
    year = PERIODS["year"] / spec.spacing.length
    if spec.numbered or year < 2:
        return []
    week = max(round(PERIODS["week"] / spec.spacing.length), 1)
    lags = [round(years * year / week) * week for years in range(1, MOST_YEARS + 1)]
    return [lag for lag in lags if lag <= spec.context]


def last_year_blocks(past: Past, design: Design, steps: Tensor) -> SeriesBlocks:
    lags, context = year_lags(design), design.spec.context
    span = max(round(lags[0] * LEVEL_SPAN), 2)
    season = design.season if design.season < lags[0] else 1
    # Whole seasons on either side, so that the mean around a day is not thrown by the weekend.
    around = torch.arange(-max(season // 2, 1), max(season // 2, 1) + 1, device=steps.device)
    level = observed_mean(past.values[..., -span:], past.observed[..., -span:])

    departures, smoothed, grown, seen = [], [], [], []
    for lag in lags:
        rows = context + steps - lag
        rows = torch.where(rows >= context, context - lags[0] + steps % lags[0], rows)
        values, observed = _at(past, rows)
        # With no level on record from before that time, today's stands in.
        then = observed_mean(*_at(past, torch.arange(context - lag - span, context - lag, device=steps.device)), level)
        growth = (level - past.zero) / (then - past.zero).clamp(min=1e-3)
        departures.append(values - then)
        smoothed.append(observed_mean(*_at(past, rows[:, None] + around), then[..., None])[..., 0] - then)
        grown.append((values - then) * growth.clamp(1 / LARGEST_GROWTH, LARGEST_GROWTH))
        seen.append(observed)

    weights = torch.stack(seen, 2)

    def over_years(parts: list[Tensor]) -> Tensor:
        return observed_mean(torch.stack(parts, 2), weights, axis=2)[:, :, 0]

    baselines = {
        "level": level,
        "last year's departure": departures[0] * seen[0],
        "yearly departure": over_years(departures),
        "yearly departure, smoothed": over_years(smoothed),
        "yearly departure, grown": over_years(grown),
    }
    shown = [baselines[name] for name in baselines if name != "level"]
    return SeriesBlocks({}, {"earlier years": torch.stack([*shown, weights.mean(2)], 2)}, baselines)


def last_years_peaks(past: Past, design: Design, steps: Tensor) -> Tensor:
    """[B, U, steps]: what stood out from the weeks around it a year ago.

    A model with no `year_lags` adds it as it is. A weight learned on a few weeks would say nothing of the others.
    """
    lag, context = peak_lag(design), design.spec.context
    week = round(PERIODS["week"] / design.spec.spacing.length)
    rows = context - lag + steps % lag
    values, observed = _at(past, rows)
    around, seen = _at(past, rows[:, None] + week * torch.arange(-PEAK_REACH, PEAK_REACH + 1, device=steps.device))
    usual = torch.where(seen > 0, around, observed_mean(around, seen)).sort(3).values[..., PEAK_REACH]
    year, known = past.values[..., -lag:], past.observed[..., -lag:]
    changes, pairs = (year[..., week:] - year[..., :-week]).abs(), known[..., week:] * known[..., :-week]
    # A slow seller seldom changes, and then by a whole sale, of which the year's largest is far above the mean.
    moved = (changes > 0).float()
    noise = observed_mean(changes, pairs * moved) * (1 + SPARSE_NOISE * observed_mean(1 - moved, pairs).square())
    departure = (values - usual) * observed
    # The non-negative garrote: nothing of a small departure, and nearly all of a large one.
    return departure * (1 - (PEAK_NOISE * noise).square() / (departure.square() + 1e-9)).relu()


def _at(past: Past, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The values, and whether they were observed. Rows outside the context were not."""
    context = int(past.values.shape[2])
    inside = ((rows >= 0) & (rows < context)).float()
    rows = rows.clamp(0, context - 1)
    return past.values[..., rows], past.observed[..., rows] * inside
