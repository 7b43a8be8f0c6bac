"""Blending and calibration, chosen on validation windows."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.outlook import Outlook, Outputs
from eventcast.families.cvae.predictor import Predictor
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN, Calibration
from eventcast.families.cvae.windows import WindowEvents
from eventcast.summary.counts import chance_of_any
from eventcast.summary.quantiles import from_log_odds, log_odds
from eventcast_training.recipes.cvae.batches import Batches, cell_counts, dequantised
from eventcast_training.recipes.cvae.origins import Origins

# The series guide always keeps half the weight: a short validation period may hold no hard cases.
SERIES_BLENDS, EVENT_BLENDS = np.linspace(0.5, 1, 3), np.linspace(0, 1, 5)
WIDENING_RANGE = (0.6, 3.0)
# Validation windows overlap. A correction is trusted by half when it rests on this many separate misses.
HALF_TRUST = 1.5
RUN = 16  # windows
MOST_DRAWS = 256
MOST_NUMBERS = 50_000_000  # of all cases' draws, which are held at once


@dataclass(frozen=True)
class Case:
    """One validation window: the graph's outputs, and what then happened."""

    outputs: Outputs
    truth: Floats  # [V, H] scaled, NaN where missing
    weight: Floats  # [V, 1]
    lower: Floats  # [V, 1] scaled bounds
    upper: Floats
    events: WindowEvents
    counts: Floats  # [C, M]
    watched: Bools  # [H]


def validation_cases(predictor: Predictor, batches: Batches, origins: Origins) -> list[Case]:
    design = predictor.design
    cases: list[Case] = []
    spec, samples = design.spec, min(design.settings.samples, MOST_DRAWS)
    numbers = samples * spec.horizon * (len(spec.variables) + len(spec.forecast_types))
    origins = origins.spread(max(MOST_NUMBERS // numbers, RUN))
    for run in origins.in_batches(RUN):
        windows, watched = batches.windows(run)
        series, results = predictor.run(windows, samples, range(len(cases), len(cases) + len(run)))
        truth = series.apply(dequantised(windows.future_values, design).swapaxes(1, 2))
        lower, upper = ((bound[:, None] - series.centre) / series.scale for bound in design.bounds)
        counts = cell_counts(windows, design).swapaxes(1, 2)
        for row, outputs in enumerate(results):
            events = windows.future_events[windows.future_events.window == row]
            by_cell = counts[row].reshape(-1, spec.horizon * CELLS)
            cases.append(
                Case(outputs, truth[row], series.scale[row], lower[row], upper[row], events, by_cell, watched[row])
            )
    return cases


def calibrate(design: Design, cases: list[Case], separate_horizons: float) -> Calibration:
    calibration, corrected = Calibration(), design.settings.calibrate
    if design.writes_series:
        if design.guided:
            calibration = calibration.model_copy(update={"series_blend": _series_blend(design, cases)})
        if corrected:
            knots = np.stack([Outlook(design, calibration).knots(case.outputs) for case in cases], 1)
            widening = _widening(knots, cases, separate_horizons).round(4).tolist()
            calibration = calibration.model_copy(update={"widening": widening})
    if design.writes_events:
        if design.guided:
            calibration = calibration.model_copy(update={"event_blend": _event_blend(design, cases)})
        if corrected and (whole := [case for case in cases if case.watched.all()]):
            weight = min(separate_horizons / len(whole), 1.0)
            calibration = calibration.model_copy(update=_odds(Outlook(design, calibration), whole, weight))
    return Calibration.model_validate(vars(calibration))


def _series_blend(design: Design, cases: list[Case]) -> list[float]:
    decoder = np.stack([Outlook(design, Calibration()).knots(case.outputs) for case in cases], 1)
    guide = np.stack([case.outputs["guide_quantiles"] for case in cases], 1)
    truth, weight = np.stack([case.truth for case in cases]), np.stack([case.weight for case in cases])
    levels = np.array(LEVELS)[:, None, None, None]
    losses = []
    for blend in SERIES_BLENDS:
        error = truth - (decoder + blend * (guide - decoder)).clip(*_bounds(cases))
        losses.append(np.nansum(np.gradient(levels, axis=0) * weight * error * (levels - (error < 0)), (0, 1, 3)))
    blends: list[float] = SERIES_BLENDS[np.argmin(losses, 0)].tolist()
    return blends


def _event_blend(design: Design, cases: list[Case]) -> float:
    def misfit(blend: float) -> float:
        outlook, total = Outlook(design, Calibration(event_blend=blend)), 0.0
        for case in cases:
            expected = outlook.cells(case.outputs).mean(0)
            total += float((expected - case.counts * np.log(expected)).sum(0) @ case.watched.repeat(CELLS))
        return total

    return float(min(EVENT_BLENDS.tolist(), key=misfit))


def _widening(knots: Floats, cases: list[Case], separate_horizons: float) -> Floats:
    """[levels below the median, V, H] factors that give each central band its stated coverage (split conformal).

    Steps share evidence with their neighbours. A band that touches a bound says nothing about its width.
    """
    truth = np.stack([case.truth for case in cases])
    lower, upper = _bounds(cases)
    variables, horizon = truth.shape[1:]
    anchors = np.unique(np.geomspace(1, horizon, 5).round().astype(int)) - 1
    steps, factors = np.arange(horizon), np.ones((MEDIAN, variables, horizon))
    for index, level in enumerate(LEVELS[:MEDIAN]):
        low, median, high = knots[index], knots[MEDIAN], knots[-1 - index]
        needed = np.abs(truth - median) / np.maximum(np.where(truth > median, high - median, median - low), 1e-9)
        needed[(low <= lower) | (high >= upper)] = np.nan
        for variable in range(variables):
            pools = [needed[:, variable, np.abs(np.log((steps + 1) / (anchor + 1))) <= 0.5] for anchor in anchors]
            found = [_enough_for(pool, 1 - 2 * level, separate_horizons) for pool in pools]
            factors[index, variable] = np.interp(steps, anchors, found)
    return factors


def _enough_for(needed: Floats, coverage: float, separate_horizons: float) -> float:
    """Shrunk towards 1 where few separate horizons would be expected to fall outside the band."""
    known = needed[~np.isnan(needed)]
    if not known.size:
        return 1.0
    outside = separate_horizons * known.size / needed.size * (1 - coverage)
    return float(np.clip(np.quantile(known, coverage), *WIDENING_RANGE) ** (outside / (outside + HALF_TRUST)))


def _bounds(cases: list[Case]) -> tuple[Floats, Floats]:
    return np.stack([case.lower for case in cases]), np.stack([case.upper for case in cases])


def _odds(outlook: Outlook, cases: list[Case], weight: float) -> dict[str, list[tuple[float, float]]]:
    by_horizon, by_window = [], []
    for case in cases:
        cells = outlook.cells(case.outputs)
        by_horizon.append([np.arange(len(case.counts)), chance_of_any(cells.sum(2)), case.counts.any(1)])
        events = outlook.events(cells)
        assert events.earliest is not None
        assert events.latest is not None
        inside = (case.events.position[:, None] > events.earliest) & (case.events.position[:, None] <= events.latest)
        happened = (inside & (case.events.code[:, None] == events.codes)).any(0)
        by_window.append([events.codes, events.probability, happened])
    fitted = {}
    for name, rows in (("horizon_odds", by_horizon), ("window_odds", by_window)):
        codes, chances, outcomes = map(np.concatenate, zip(*rows, strict=True))
        types = range(len(cases[0].counts))
        fitted[name] = [platt(chances[codes == code], outcomes[codes == code], weight) for code in types]
    return fitted


def platt(chances: Floats, outcomes: Bools, weight: float = 1.0) -> tuple[float, float]:
    """The slope and shift of a logistic regression on the log-odds, with a prior that they are right already."""
    design = np.column_stack([log_odds(chances.astype(float).clip(1e-9, 1 - 1e-9)), np.ones(len(chances))])
    unchanged, precision = np.array([1.0, 0.0]), np.diag([4.0, 2.0])

    def loss(fit: Floats) -> float:
        odds = design @ fit
        return float(
            weight * (np.logaddexp(0, odds) - outcomes * odds).sum()
            + (fit - unchanged) @ precision @ (fit - unchanged) / 2
        )

    fit = unchanged
    for _ in range(25):
        said = from_log_odds(design @ fit)
        gradient = weight * design.T @ (said - outcomes) + precision @ (fit - unchanged)
        move = np.linalg.solve(weight * (design.T * said * (1 - said)) @ design + precision, gradient)
        fit = min((fit - size * move for size in (1, 0.3, 0.1, 0.01)), key=loss)
    return round(max(float(fit[0]), 0.2), 4), round(float(fit[1]), 4)
