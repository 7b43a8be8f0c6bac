"""The events to expect. Each type's count a step is forecast as a series, on the plain scale so that means are kept."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions.law import EventLaw, Timing, TypeLaw, timing_of
from eventcast.distributions.process import EventProcess
from eventcast.forecasters.auto.regressors import EventRows, lag_basis, spread_over_lags
from eventcast.forecasters.statistical import SeriesWindows
from eventcast.forecasters.statistical.fit import Fit
from eventcast.forecasters.statistical.settings import COUNTS

FLOOR = 0.12  # of a type's mean rate: a straight-line model may dip to zero or below, and a rate may not
HALF_TRUST = 6.0  # events at which the fitted pattern and a constant rate count the same
LEAST_FOR_TIMING = 5  # events, before they are believed to keep to step ends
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


def intensities_of(spec: Spec, track: Track, events: EventRows, calendar: SeriesWindows, cells: int) -> Intensities:
    """`calendar` has the covariates, the times and the seasons. `cells` is the number in a step."""
    context = spec.context
    types = len(spec.forecast_types)
    past = events.counts[:types, :context].copy()
    past[:, : events.first] = np.nan
    mean_rates = np.maximum(np.nansum(past, axis=1), 0.5) / (context - events.first)

    causes = events.counts.copy()
    causes[:types, context:] += mean_rates[:, None] * clamp(np.arange(1, spec.horizon + 1) - track.offset, 0, 1)
    # An unplanned event can only explain later steps; a planned one, its own too.
    causes[:types] = np.column_stack([mean_rates, causes[:types, :-1]])
    basis = lag_basis(spec)
    columns = spread_over_lags(causes, basis)
    sources = np.repeat(np.arange(len(causes)), len(basis))

    laws = []
    curves = []
    foreseen = np.zeros(past.shape)
    for code in range(types):
        others = columns[:, sources != code]
        regressors = np.hstack([calendar.regressors[0], others])[None]
        windows = SeriesWindows(
            past[code, None], regressors, calendar.walls, calendar.seasons, spec.horizon, others.shape[1]
        )
        positions = track.event_positions[track.events.codes == code]
        timing = timing_of([positions]) if len(positions) >= LEAST_FOR_TIMING else "any"
        fit = Fit(windows, 0, COUNTS)
        foreseen[code, events.first :] = past[code, events.first :] - fit.transform.unit * _centred(fit.parts.remainder)
        rates, law = _rates(fit, past[code, events.first :], mean_rates[code], timing)
        laws.append(law)
        curves.append(np.outer(rates, _within_step(positions, cells)).ravel())
    process = EventProcess(EventLaw(types=tuple(laws)), np.array(curves)[None], spec.horizon, track.offset)
    return Intensities(process, foreseen)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean())


def _rates(fit: Fit, counts: Floats, mean_rate: float, timing: Timing) -> tuple[Floats, TypeLaw]:
    """[H] events a step, and how they scatter."""
    forecast = fit.blended
    unit = fit.transform.unit
    seen = counts.sum()
    floor = FLOOR * mean_rate / np.sqrt(1 + mean_rate)
    fitted = forecast.mean * unit
    fitted = (fitted + np.hypot(fitted, 2 * floor)) / 2
    # The floor adds events, which are taken back in proportion.
    fitted *= clamp(np.maximum(forecast.mean.sum() * unit, 0) / fitted.sum(), 0.5, 1)
    trust = seen / (seen + HALF_TRUST)
    rates = trust * fitted + (1 - trust) * mean_rate
    if timing == "once-a-step":
        rates = np.minimum(rates, 1 - 0.5 / (len(counts) + 1))

    # Variance within a step is taken as bursts, and what the lasting part of shocks adds as doubt about the rate.
    variance = np.mean(forecast.errors**2) * unit**2
    dispersion = 1 + trust * (variance / mean_rate - 1)
    lasting = variance * max(np.sum(np.cumsum(forecast.response) ** 2) - len(rates), 0)
    frailty = min(lasting / rates.sum() ** 2 + 1 / (seen + 0.5), MOST_FRAILTY)
    shape = float(clamp(1 / dispersion, *SHAPES))
    return rates, TypeLaw(timing=timing, frailty=round(frailty, 4), shape=shape)


def _within_step(positions: Floats, cells: int) -> Floats:
    """The share of a step's events in each of its cells."""
    own = (np.ceil(positions * cells).astype(np.int64) - 1) % cells
    counts = np.bincount(own, minlength=cells) + CELL_PRIOR
    return np.asarray(counts / counts.sum())
