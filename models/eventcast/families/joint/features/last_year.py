"""The same time in earlier years, as a departure from the level of that time, which is added or multiplied in."""

import torch
from torch import Tensor

from eventcast.families.joint.design import Design
from eventcast.families.joint.features.blocks import SeriesBlocks
from eventcast.families.joint.features.lags import observed_mean
from eventcast.families.joint.features.past import Past
from eventcast.history.calendar import PERIODS

MOST_YEARS = 3
LEVEL_SPAN = 1 / 6  # of a year, before the origin
LEAST_OVERLAP = 0.25  # of a year: with less to compare, training cannot tell how far an earlier year repeats
LARGEST_GROWTH = 3.0


def year_lags(design: Design) -> list[int]:
    """Steps back to the same time in each earlier year that the context reaches, on the same day of the week."""
    spec = design.spec
    year = PERIODS["year"] / spec.spacing.length
    if spec.numbered or year < 2:
        return []
    week = max(round(PERIODS["week"] / spec.spacing.length), 1)
    lags = [round(years * year / week) * week for years in range(1, MOST_YEARS + 1)]
    return [lag for lag in lags if lag <= spec.context and lag + LEAST_OVERLAP * year <= design.longest_history]


def last_year_blocks(past: Past, design: Design, steps: Tensor) -> SeriesBlocks:
    lags, context = year_lags(design), design.spec.context
    span = max(round(lags[0] * LEVEL_SPAN), 2)
    season = design.season if design.season < lags[0] else 1
    # Whole seasons on either side, so that the mean around a day is not thrown by the weekend.
    around = torch.arange(-max(season // 2, 1), max(season // 2, 1) + 1, device=steps.device)
    level = observed_mean(past.values[..., -span:], past.observed[..., -span:])

    def at(rows: Tensor) -> tuple[Tensor, Tensor]:
        inside = ((rows >= 0) & (rows < context)).float()
        rows = rows.clamp(0, context - 1)
        return past.values[..., rows], past.observed[..., rows] * inside

    departures, smoothed, grown, seen = [], [], [], []
    for lag in lags:
        rows = context + steps - lag
        rows = torch.where(rows >= context, context - lags[0] + steps % lags[0], rows)
        values, observed = at(rows)
        # With no level on record from before that time, today's stands in.
        then = observed_mean(*at(torch.arange(context - lag - span, context - lag, device=steps.device)), level)
        growth = (level - past.zero) / (then - past.zero).clamp(min=1e-3)
        departures.append(values - then)
        smoothed.append(observed_mean(*at(rows[:, None] + around), then[..., None])[..., 0] - then)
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
