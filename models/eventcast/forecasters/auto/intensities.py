"""The events to expect. Each type's count a step is forecast as a series, on the plain scale so that means are kept.

That pattern is weighed against the type's long-run rate. It is then taken out of the hours that never had an event, and
made to follow a reading, if the type does.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from eventcast.arrays import Floats, clamp
from eventcast.data.silences import missing_from
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions.law import SCENARIOS, EventLaw, TypeLaw, timing_of
from eventcast.distributions.process import EventProcess
from eventcast.forecasters.auto.closures import openness
from eventcast.forecasters.auto.hazards import hazards_of
from eventcast.forecasters.auto.implied import ImpliedSpec
from eventcast.forecasters.auto.regressors import EventRows, first_row, lag_basis, spread_over_lags
from eventcast.forecasters.statistical import SeriesWindows
from eventcast.forecasters.statistical.fit import Fit
from eventcast.forecasters.statistical.settings import COUNTS

FLOOR = 0.12  # of a type's mean rate: a straight-line model may dip to zero or below, and a rate may not
HALF_TRUST = 6.0  # events at which the fitted pattern and a constant rate count the same
CHANCE_GAIN, CHANCE_SPREAD = 4.0, 1.5  # of the log-likelihood that a pattern fitted to chance events may gain
LEAST_FOR_FIT = 3  # events
LEAST_FOR_TIMING = 5  # events, before they are believed to keep to step ends
EARLIER_EVENTS = 30.0  # the most that the log before the window is worth
DOUBT_OF_CHANGE = 4.0  # minus the log-odds that the rate is no longer the earlier one
CELL_PRIOR = 10.0  # events in each part of a step, before their own times of day are counted
SHAPES = (0.05, 4.0)
MOST_FRAILTY = 4.0


@dataclass(frozen=True)
class Intensities:
    """Of the unplanned types."""

    process: EventProcess
    foreseen: Floats  # [C, L] the past counts that the calendar, the covariates and other types account for

    @property
    def expected(self) -> Floats:
        """[C, H] events by step."""
        return np.asarray(self.process.mean.reshape(len(self.foreseen), self.process.horizon, -1).sum(axis=2))


class Window(NamedTuple):
    spec: Spec
    track: Track
    calendar: SeriesWindows  # the covariates, the times and the seasons


def intensities_of(recent: Window, whole: Window, events: EventRows, cells: int) -> Intensities:
    """`events` are the recent window's. `cells` is the number in a step."""
    (spec, track, calendar), types = recent, len(recent.spec.forecast_types)
    context, past = spec.context, _known_counts(spec, track, events)
    mean_rates, worth = _long_run(past, whole)

    causes = events.counts.copy()
    causes[:types, context:] += mean_rates[:, None] * clamp(np.arange(1, spec.horizon + 1) - track.offset, 0, 1)
    # An unplanned event can only explain later steps; a planned one, its own too.
    causes[:types] = np.column_stack([mean_rates, causes[:types, :-1]])
    basis = lag_basis(spec)
    columns = spread_over_lags(causes, basis)
    sources = np.repeat(np.arange(len(causes)), len(basis))

    ticks = calendar.since(0, 0).ticks
    positions = [whole.track.event_positions[whole.track.events.codes == code] for code in range(types)]
    laws, rates, foreseen = [], np.empty((types, len(track))), np.zeros(past.shape)
    for code, counts in enumerate(past):
        timing = timing_of([positions[code]]) if len(positions[code]) >= LEAST_FOR_TIMING else "any"
        shares, known = openness(counts, ticks, calendar.seasons), ~np.isnan(counts)
        rates[code] = mean_rates[code] * shares / shares[:context][known].mean()
        law = TypeLaw(timing=timing, frailty=round(1 / worth[code], 4))
        foreseen[code, known] = counts[known].mean()
        if counts[known].sum() >= LEAST_FOR_FIT:
            others = columns[:, sources != code]
            regressors = np.hstack([calendar.regressors[0], others])[None]
            fit = Fit(
                replace(calendar, past=counts[None], regressors=regressors, event_columns=others.shape[1]), 0, COUNTS
            )
            foreseen[code, known] = counts[known] - fit.transform.unit * _centred(fit.parts.remainder)
            rates[code], law = _with_pattern(fit, counts, rates[code], shares, law)
        laws.append(law)

    ahead = rates[None, :, context:]
    frailties = np.array([law.frailty for law in laws])
    for code, curves, regularity in hazards_of(*whole, rates, frailties) if spec.variables else ():
        ahead = np.broadcast_to(ahead, (SCENARIOS, *ahead.shape[1:])).copy()
        ahead[:, code], shape = curves, laws[code].shape / (1 - 0.95 * regularity)
        laws[code] = laws[code].changed(frailty=0.0, shape=shape, regularity=regularity)
    once = np.array([law.timing == "once-a-step" for law in laws])
    ahead = np.minimum(ahead, np.where(once, 1 - 0.5 / (context + 1), np.inf)[:, None])
    curves = ahead[..., None] * np.array([_within_step(own, cells) for own in positions])[:, None]
    process = EventProcess(
        EventLaw(types=tuple(laws)), curves.reshape(*ahead.shape[:2], -1), spec.horizon, track.offset
    )
    return Intensities(process, foreseen)


def _known_counts(spec: Spec, track: Track, events: EventRows) -> Floats:
    """[C, L], NaN before the log and where a part of it seems missing. A silence that still lasts may be real."""
    past = events.counts[: len(spec.forecast_types), : spec.context].copy()
    past[:, : events.first] = np.nan
    for gap in missing_from(spec, track):
        start, end = np.ceil(track.grid.positions(np.array(gap[:2]))).astype(np.int64).tolist()
        if end < spec.context - 1:
            past[:, max(start, 0) : end + 1] = np.nan
    return past


def _long_run(past: Floats, whole: Window) -> tuple[Floats, Floats]:
    """[C] events a step, and the number of events behind that. Earlier ones count unless the rate has changed."""
    spec, track, _ = whole
    seen, rows = np.nansum(past, axis=1), np.count_nonzero(~np.isnan(past[0]))
    first, cut = first_row(spec, track), spec.context - past.shape[1]
    before = (track.event_positions > first - 1) & (track.event_positions <= cut - 1)
    earlier = np.bincount(track.events.codes[before], minlength=len(past))[: len(past)]
    steps = max(cut - first, 0.0)
    if isinstance(spec, ImpliedSpec):
        earlier, steps = earlier + spec.earlier_counts[: len(past)], steps + spec.earlier_steps
    pooled = (seen + earlier + 1e-9) / (rows + steps)
    change = special.rel_entr(seen, pooled * rows) + special.rel_entr(earlier, pooled * steps)
    weights = special.expit(DOUBT_OF_CHANGE - change) * np.minimum(EARLIER_EVENTS / np.maximum(earlier, 1), 1)
    counted = seen + weights * earlier
    return np.maximum(counted, 0.5) / (rows + weights * steps), counted + 0.5


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean())


def _with_pattern(fit: Fit, counts: Floats, flat: Floats, shares: Floats, law: TypeLaw) -> tuple[Floats, TypeLaw]:
    """[T] events a step, and how they scatter. `flat` is the long-run rate, and `shares` the openness."""
    forecast, unit, horizon = fit.blended, fit.transform.unit, fit.parts.horizon
    rows = np.flatnonzero(~np.isnan(counts))
    seen, mean_rate = counts[rows].sum(), counts[rows].mean()
    floor = FLOOR * mean_rate / np.sqrt(1 + mean_rate)

    def positive(fitted: Floats, open_: Floats) -> Floats:
        raised = open_ * (fitted + np.hypot(fitted, 2 * floor)) / 2
        # The floor adds events, which are taken back in proportion.
        return np.asarray(raised * clamp(np.maximum(fitted.sum(), 0) / raised.sum(), 0.5, 1))

    # Each past step's rate, about as it would have been fitted without that step.
    rows, fitted = rows[-len(forecast.errors) :], flat.copy()
    fitted[rows] = positive(counts[rows] - forecast.errors * unit * fit.parts.optimism, shares[rows])
    fitted[-horizon:] = positive(forecast.mean[-horizon:] * unit, shares[-horizon:])
    trust, plain = seen / (seen + HALF_TRUST), flat[rows] * mean_rate / flat[rows].mean()
    patterned = plain + trust * (fitted[rows] - plain)
    gain = np.sum(special.kl_div(counts[rows], plain) - special.kl_div(counts[rows], patterned))
    believed = trust * special.expit((gain - CHANCE_GAIN) / CHANCE_SPREAD)
    rates = flat + believed * (fitted - flat)

    # Variance within a step is taken as bursts, and what the lasting part of shocks adds as doubt about the rate.
    variance = np.mean(forecast.errors**2) * unit**2
    dispersion = 1 + trust * (variance / mean_rate - 1)
    lasting = variance * max(np.sum(np.cumsum(forecast.response) ** 2) - horizon, 0)
    frailty = min(lasting / max(rates[-horizon:].sum(), floor * horizon) ** 2 + law.frailty, MOST_FRAILTY)
    return rates, law.changed(frailty=round(frailty, 4), shape=float(clamp(1 / dispersion, *SHAPES)))


def _within_step(positions: Floats, cells: int) -> Floats:
    """The share of a step's events in each of its cells."""
    own = (np.ceil(positions * cells).astype(np.int64) - 1) % cells
    counts = np.bincount(own, minlength=cells) + CELL_PRIOR
    return np.asarray(counts / counts.sum())
