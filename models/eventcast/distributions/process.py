"""The predictive distribution of events, from which every figure in a reply follows.

It is an equal mixture of R scenarios: the model's own draws of the expected events, times levels of a log-normal
frailty. Within a scenario each type is a renewal process (renewal.py), or a run of trials if it happens at most once a
step (trials.py). The mixture's mean is the mean of the draws.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from eventcast import limits
from eventcast.arrays import Bools, Floats, Ints, clamp
from eventcast.distributions import renewal, trials
from eventcast.distributions.clustering import mixture_windows
from eventcast.distributions.distribution import Bands, Counts, ExpectedEvents
from eventcast.distributions.law import EventLaw, TypeLaw
from eventcast.distributions.paths import EventPaths, check_path_events
from eventcast.distributions.peaks import EventWindows, peak_windows
from eventcast.distributions.quantiles import sorted_quantiles

# Requests are refused long before this, when they are checked. It guards memory where that estimate was far out.
MOST_DRAWN = 50 * limits.EVENTS
LEAST_DISPERSION = 0.05  # variance over mean, of a type whose events are nearly certain
_FEW_EVENTS = np.array([0.03, 0.1, 0.3, 0.7, 1.2, 2, 3.5, 7])


class EventProcess:
    """`curves` are [S, C, M] draws of the events expected in each cell of the `horizon` steps.

    They hold whole cells: what lies before `offset` is taken away here. A type that sits on step ends has all of a
    step's events at its end, and one that happens at most once a step expects at most one.

    Types do not bear on each other here, so the curves may be those of a stack of windows, with each window's types
    after the last one's along C. Paths are of one window only. For `spacing`, see tuning.py.
    """

    def __init__(
        self, law: EventLaw, curves: Floats, horizon: int, offset: float = 0.0, spacing: Floats | None = None
    ) -> None:
        self.law = law
        self.horizon = horizon
        self.offset = offset
        self.cells_per_step = curves.shape[2] // horizon
        self._types = types = _columns(law.types, curves.shape[1] // len(law.types))

        cells = _scenarios(law, curves)
        if spacing is not None:
            shapes, regularity, spread = spacing.reshape(-1, 3).T
            self._types = types._replace(shapes=shapes, regularity=regularity)
            cells = spread[:, None] * cells + (1 - spread[:, None]) * cells.mean(0)
        if types.any_on_step_ends:
            _move_to_step_ends(cells.reshape(*cells.shape[:2], horizon, -1), types)
        self._edges = np.maximum(np.arange(cells.shape[2] + 1) / self.cells_per_step, offset)
        if offset:
            cells[:, ~types.on_step_ends] *= np.diff(self._edges) * self.cells_per_step
        self.cells = cells  # [R, C, M]
        self.mean: Floats = cells.sum(0) / len(cells)  # [C, M]
        self._totals: Floats = cells.sum(2)  # [R, C]
        # [R, C, H] each step's last cell, which holds a once-a-step type's chance.
        self._step_chances = cells[..., self.cells_per_step - 1 :: self.cells_per_step]

    def intensity(self, resolution: int, levels: tuple[float, ...]) -> Bands:
        """Of the expected events in each of `resolution` cells a step."""
        cells, mean = self.cells, self.mean
        if resolution != self.cells_per_step:
            edges = np.arange(self.horizon * resolution + 1) / resolution
            cells = np.maximum(np.diff(self._reached(np.arange(len(self.mean))[:, None], edges)), 0)
            mean = cells.sum(0) / len(cells)
        elif self._types.all_on_step_ends:  # the other cells are empty
            quantiles = np.zeros((len(levels), *mean.shape))
            quantiles[..., resolution - 1 :: resolution] = _quantiles_among(self._step_chances, levels)
            return Bands(mean, quantiles)
        return Bands(mean, _quantiles_among(cells, levels))

    def count_quantiles(self, levels: Floats) -> Floats:
        """[Q, C] over the horizon."""
        return self._count_quantiles(self._totals, self._step_chances, levels)

    def counts_between(self, after: int, until: int, levels: Floats) -> tuple[Counts, Counts]:
        cells = self.cells[..., after * self.cells_per_step : until * self.cells_per_step]
        totals, chances = cells.sum(2), self._step_chances[..., after:until]
        log_none = self._log_none[..., until] - self._log_none[..., after]
        any_chance = self._chance(np.arange(len(self.mean)), totals, log_none)
        by_type = Counts(totals.mean(0), any_chance, self._count_quantiles(totals, chances, levels))
        if (types := len(self.law.types)) == 1:
            return by_type, by_type
        # Together, they are taken for one renewal process with the same mean and variance.
        dispersions = np.where(
            self._types.once, (1 - self._types.regularity) * (1 - chances.mean((0, 2))), 1 / self._types.shapes
        )
        variances = (by_type.mean * np.maximum(dispersions, LEAST_DISPERSION)).reshape(-1, types).sum(1)
        together = totals.reshape(len(totals), -1, types).sum(2)
        shapes = (together.mean(0) + 1e-300) / (variances + 1e-300)
        any_of_all = 1 - (1 - any_chance).reshape(-1, types).prod(1)
        quantiles = renewal.count_quantiles(together, shapes, levels, self.law.knots)
        quantiles = np.where(levels[:, None] > 1 - any_of_all, np.maximum(quantiles, 1), 0)
        return by_type, Counts(together.mean(0), any_of_all, quantiles)

    def first_events(self, levels: Floats) -> tuple[Floats, Floats]:
        """The chances are exact at the steps' ends, and where some round numbers of events are expected."""
        steps, expected = np.arange(1.0, self.horizon + 1), _running(self.mean)
        ends = np.array([[*steps, *np.interp(_FEW_EVENTS, own, self._edges)] for own in expected])
        codes = np.arange(len(ends)).repeat(ends.shape[1])
        chances = self.chance_of_any(codes, np.full(len(codes), self.offset), ends.ravel()).reshape(ends.shape)
        by_step = np.maximum.accumulate(chances[:, : self.horizon], 1)
        positions = 1.0 + (by_step < levels[:, None, None]).sum(2)
        # Between them, the cumulative hazard is linear in the events expected, as it is for a Poisson process.
        hazards, wanted = -np.log1p(-np.minimum(np.sort(chances), 1 - 1e-15)), -np.log1p(-levels)
        for code in np.flatnonzero(~self._types.on_step_ends).tolist():
            reached = np.interp(np.sort(ends[code]), self._edges, expected[code])
            needed = np.interp(wanted, [0, *hazards[code]], [0, *reached])
            positions[:, code] = np.interp(needed, expected[code], self._edges)
        return by_step, np.where(levels[:, None] <= by_step[:, -1], positions, np.inf)

    def at_least_one(self) -> Floats:
        """[C] over the horizon."""
        return self._chance(np.arange(len(self.mean)), self._totals, self._log_none[..., -1])

    def chance_of_any(self, codes: Ints, starts: Floats, ends: Floats) -> Floats:
        """[n] of an event of each type, after its start and up to its end."""
        borders = np.array([starts, ends])
        reached = self._reached(codes, borders)
        logs = self._log_none[:, codes, borders.astype(np.int64)]
        return self._chance(codes, np.maximum(reached[:, 1] - reached[:, 0], 0), logs[:, 1] - logs[:, 0])

    def events(self, events_by: str = "peaks", least: float = 0, seed: int = 0) -> ExpectedEvents:
        """The windows whose probability is at least `least`."""
        curves = self.mean + 1e-30  # the searches need some mass
        if events_by == "peaks":
            found = peak_windows(curves, self.cells_per_step, least, self.law.windowing)
        else:
            found = self._mixture_windows(curves, seed if events_by == "thinning" else None)
        if not found.codes.size:
            return ExpectedEvents(found.centres, found.codes, np.empty(0), found.earliest, found.latest)
        found = self._where_events_can_be(found)
        chance = self.chance_of_any(found.codes, found.earliest, found.latest)
        kept = (chance >= least) & (found.latest > found.earliest)
        return ExpectedEvents(
            found.centres[kept], found.codes[kept], chance[kept], found.earliest[kept], found.latest[kept]
        )

    def paths(self, count: int, seed: int) -> EventPaths:
        """The scenarios take equal turns, in random order. Given its scenario, a path's types are independent."""
        check_path_events(float(self.mean.sum()), count, MOST_DRAWN)
        rng = np.random.default_rng([seed, 1])
        scenarios = np.resize(rng.permutation(len(self.cells)), count)
        drawn = [self._draw(code, scenarios, rng) for code in range(len(self.mean))]
        owners, positions = (np.concatenate(column) for column in zip(*drawn, strict=True))
        codes = np.repeat(np.arange(len(drawn)), [len(own) for own, _ in drawn])
        return EventPaths(count, len(drawn), self.horizon, owners, codes, positions)

    def _mixture_windows(self, curves: Floats, seed: int | None) -> EventWindows:
        """Each window of a stack starts from the seed, as it would alone."""
        parts, types = [], len(self.law.types)
        for first in range(0, len(curves), types):
            rng = None if seed is None else np.random.default_rng(seed)
            found = mixture_windows(curves[first : first + types], self.cells_per_step, rng, self.law.windowing)
            parts.append(found._replace(codes=found.codes + first))
        return EventWindows(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _cumulative(self) -> Floats:
        return _running(self.cells)

    @cached_property
    def _log_none(self) -> Floats:
        """[R, C, H + 1] the log of the chance of no event in so many trials. Only once-a-step types use it."""
        return _running(np.log1p(-np.minimum(self._step_chances, trials.CERTAIN)))

    def _count_quantiles(self, totals: Floats, step_chances: Floats, levels: Floats) -> Floats:
        types = self._types
        if types.all_once:
            return trials.count_quantiles(step_chances, types.regularity, levels)
        quantiles, once = np.zeros((len(levels), len(self.mean))), types.once
        if types.any_once:
            quantiles[:, once] = trials.count_quantiles(step_chances[:, once], types.regularity[once], levels)
        quantiles[:, ~once] = renewal.count_quantiles(totals[:, ~once], types.shapes[~once], levels, self.law.knots)
        return quantiles

    def _chance(self, codes: Ints, expected: Floats, log_none: Floats) -> Floats:
        """[n] of any event in windows of these types, from their [R, n] sums."""
        chances = trials.chance_of_any(expected, log_none, self._types.regularity[codes])
        if not self._types.all_once:
            renews = ~self._types.once[codes]
            chances[:, renews] = renewal.chance_of_any(expected[:, renews], self._types.shapes[codes[renews]])
        chance: Floats = chances.sum(0) / len(chances)
        return chance

    def _reached(self, codes: Ints, positions: Floats) -> Floats:
        """[R, ...] the events expected from the origin to each position."""
        positions = np.where(self._types.on_step_ends[codes], np.floor(positions), positions)
        first = self._edges.searchsorted(self.offset, side="right") - 1  # the cell that holds the origin
        numbers = np.interp(positions, self._edges[first:], np.arange(first, len(self._edges)))
        cells = np.minimum(numbers.astype(np.int64), self.cells.shape[2] - 1)
        reached: Floats = self._cumulative[:, codes, cells] + (numbers - cells) * self.cells[:, codes, cells]
        return reached

    def _where_events_can_be(self, found: EventWindows) -> EventWindows:
        """Windows start after the origin, and end on the last step end that they hold if their type sits on those."""
        on_step_ends = self._types.on_step_ends[found.codes]
        first_end = np.floor(found.earliest) + 1
        earliest = np.where(on_step_ends, first_end - 0.5 / self.cells_per_step, found.earliest)
        earliest = np.maximum(earliest, self.offset)
        latest = np.where(on_step_ends, np.floor(found.latest), found.latest)
        centres = np.where(on_step_ends, np.maximum(np.rint(found.centres), first_end), found.centres)
        centres = np.where(centres > self.offset, centres, (self.offset + latest) / 2)
        return EventWindows(found.codes, np.minimum(centres, latest), earliest, latest)

    def _draw(self, code: int, scenarios: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The paths and positions of one type's events."""
        kind, shape, regularity = self.law.types[code], self._types.shapes[code], self._types.regularity[code]
        if kind.timing == "once-a-step":
            owners, steps = trials.outcomes(self._step_chances[scenarios, code], regularity, rng).nonzero()
            return owners, steps + 1.0
        cumulative = self._cumulative[:, code]
        totals = cumulative[:, -1]
        owners, times = renewal.arrivals(totals[scenarios], shape, rng)
        # With the scenarios laid end to end, one interpolation turns expected events back into positions.
        starts = (totals + 1).cumsum() - (totals + 1)
        laid_out = (starts[:, None] + cumulative).ravel()
        positions = np.interp(starts[scenarios[owners]] + times, laid_out, np.tile(self._edges, len(totals)))
        positions = clamp(positions, np.nextafter(self.offset, 1), self.horizon)
        return owners, np.ceil(positions) if kind.timing == "step-ends" else positions


class _Columns(NamedTuple):
    """[C] each: the types' laws as arrays."""

    shapes: Floats
    regularity: Floats
    on_step_ends: Bools
    once: Bools
    any_on_step_ends: bool
    all_on_step_ends: bool
    any_once: bool
    all_once: bool


@lru_cache(maxsize=64)
def _columns(types: tuple[TypeLaw, ...], windows: int) -> _Columns:
    on_step_ends = [kind.timing != "any" for kind in types]
    once = [kind.timing == "once-a-step" for kind in types]
    return _Columns(
        np.tile([kind.shape for kind in types], windows),
        np.tile([kind.regularity for kind in types], windows),
        np.tile(on_step_ends, windows),
        np.tile(once, windows),
        any(on_step_ends),
        all(on_step_ends),
        any(once),
        all(once),
    )


def _quantiles_among(scenarios: Floats, levels: tuple[float, ...]) -> Floats:
    """[Q, C, M] from [R, C, M]."""
    ordered = scenarios.transpose(1, 2, 0).copy()
    ordered.sort()
    return sorted_quantiles(ordered, levels)


def _move_to_step_ends(by_step: Floats, types: _Columns) -> None:
    """In [R, C, H, cells] expected events, in place."""
    totals = np.einsum("rchk->rch", by_step)  # several times quicker than `sum` over so short an axis
    if totals.max() > trials.CERTAIN:
        totals[:, types.once] = trials.as_chances(totals[:, types.once])
    moved = slice(None) if types.all_on_step_ends else types.on_step_ends
    by_step[:, moved] = 0
    by_step[..., -1][:, moved] = totals[:, moved]


@lru_cache(maxsize=256)
def frailty_levels(variance: float, count: int) -> Floats:
    """The means of `count` equally likely parts of a log-normal distribution with mean one.

    The usual gamma frailty cannot allow for storms without making days with no event at all too likely.
    """
    borders = special.ndtri(np.arange(count + 1) / count)
    levels: Floats = count * np.diff(special.ndtr(borders - math.sqrt(math.log1p(variance))))
    return levels


@lru_cache(maxsize=64)
def _frailties(variances: tuple[float, ...], count: int) -> Floats:
    """[R, C, 1]. Each type has its levels in an order of its own, unrelated to the draws' and the other types'."""
    columns = [
        np.random.default_rng(code).permutation(frailty_levels(variance, count))
        for code, variance in enumerate(variances)
    ]
    return np.column_stack(columns)[..., None]


def _scenarios(law: EventLaw, curves: Floats) -> Floats:
    """[R, C, M], in which scenario r is made from draw r modulo S."""
    draws, columns, length = curves.shape
    turns = math.ceil(law.scenarios / draws)
    frailties = _frailties(tuple(kind.frailty for kind in law.types), draws * turns).reshape(turns, draws, 1, -1, 1)
    by_window = curves.reshape(draws, -1, len(law.types), length)
    # A draw meets only some of the levels, which would move the mean.
    moved = (by_window * frailties.sum(0)).sum(0)
    corrected = by_window * (turns * by_window.sum(0, dtype=float) / np.maximum(moved, 1e-300))
    cells: Floats = (corrected * frailties).reshape(turns * draws, columns, length)
    return cells


def _running(values: Floats) -> Floats:
    """Sums along the last axis, from an empty one."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    values.cumsum(-1, out=sums[..., 1:])
    return sums
