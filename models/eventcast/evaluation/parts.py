"""The two parts of a /forecast reply, each scored window by window beside its baseline."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from eventcast.arrays import Json
from eventcast.data.calendar import whole_seasons
from eventcast.data.spec import Spec
from eventcast.evaluation.baselines.profile import RateProfile
from eventcast.evaluation.baselines.seasonal import seasonal_naive
from eventcast.evaluation.plan import MODEL, Chart
from eventcast.evaluation.predictions import LEVELS, EventForecast, event_forecast, series_forecast
from eventcast.evaluation.rows import BASELINE, Rows
from eventcast.evaluation.scores.events import EventTally, came_true, counts_by_step, log_likelihoods
from eventcast.evaluation.scores.probabilities import CountTally, ProbabilityTally
from eventcast.evaluation.scores.series import SeriesTally, crps, series_crps
from eventcast.evaluation.scores.tally import Statistic, unscaled
from eventcast.evaluation.windows import Window

Statistics = dict[str, dict[str, Statistic]]  # by forecaster, then by score


class Part(Protocol):
    baseline: str

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        """`replies` are by the way of asking."""

    def statistics(self) -> Statistics: ...

    def charts(self) -> list[Chart]: ...


class SeriesPart:
    baseline = "seasonal-naive"

    def __init__(self, spec: Spec, windows: list[Window], askings: Sequence[str], rows: Rows | None) -> None:
        self._spec, self._rows = spec, rows
        self._seasons = whole_seasons(spec.clock, spec.spacing)
        self._owners: set[int] = set()
        forecasters = (*askings, self.baseline)
        self._tallies = {name: SeriesTally(spec.variable_names, windows[0].horizon) for name in forecasters}

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        self._owners.add(window.owner)
        spec = self._spec
        past = window.past_values()
        naive, scales = seasonal_naive(past, self._seasons, window.horizon, spec.meters, spec.absent_is_zero)
        truth = np.where(np.isnan(naive.mean), np.nan, window.true_values(spec.meters))
        self._tallies[self.baseline].add(truth, naive, scales)
        for name, reply in replies.items():
            self._tallies[name].add(truth, series_forecast(reply, spec), scales)
        if self._rows is not None:
            ours, values = series_forecast(replies[MODEL], spec), replies[MODEL]["series"]["values"]
            cells = _by_step(window, spec.variable_names) | {"actual": truth, "mean": ours.mean}
            for level in map(repr, self._rows.levels):
                cells[level] = np.array([values[name]["quantiles"][level] for name in spec.variable_names], float)
            cells |= {"crps": series_crps(truth, ours), "scale": np.where(scales > 0, scales, np.nan)[:, None]}
            cells |= {f"{BASELINE}mean": naive.mean, f"{BASELINE}crps": series_crps(truth, naive)}
            cells |= {f"{BASELINE}{level}": naive.quantiles[LEVELS.index(level)] for level in (0.1, 0.9)}
            self._rows.add("series", window.owner, cells)

    def statistics(self) -> Statistics:
        return _for_ids({name: tally.statistics() for name, tally in self._tallies.items()}, self._owners)

    def charts(self) -> list[Chart]:
        charts = []
        for variable in self._spec.variable_names:
            by_step = {name: tally.crps_by_step(variable) for name, tally in self._tallies.items()}
            calibration = {name: tally.calibration(variable) for name, tally in self._tallies.items()}
            charts.append(Chart(variable, "steps ahead", "CRPS", by_step, diagonal=False))
            charts.append(Chart(variable, "quantile level", "share of truths at or below it", calibration))
        return charts


class EventPart:
    baseline = "rate profile"

    def __init__(self, spec: Spec, windows: list[Window], askings: Sequence[str], rows: Rows | None) -> None:
        self._spec, self._rows = spec, rows
        self._types = len(spec.forecast_types)
        self._whole_sequences = False
        self._owners: set[int] = set()
        tracks = {window.owner: window.track for window in windows}
        self._profile = RateProfile(list(tracks.values()), self._types)
        forecasters = (*askings, self.baseline)
        self._events = {name: EventTally(self._types, windows[0].horizon) for name in forecasters}
        self._counts = {name: CountTally() for name in forecasters}
        # Both give probabilities for the windows that the model chose, or the two could not be compared.
        self._windows = {name: ProbabilityTally() for name in (MODEL, self.baseline)}

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        self._owners.add(window.owner)
        process = self._profile.process(window)
        forecasts = {name: event_forecast(reply, self._spec, window.grid) for name, reply in replies.items()}
        forecasts[self.baseline] = process.forecast(window.widths)
        self._whole_sequences |= len(forecasts[MODEL].sequence.codes) > 0
        truth = window.true_events(self._types)
        true_counts = np.bincount(truth.codes, minlength=self._types)
        scale = max(float(process.expected.sum()), 1.0)
        for name, forecast in forecasts.items():
            self._events[name].add(truth, window.widths, forecast, scale)
            self._counts[name].add(true_counts, forecast.counts)
        likely = forecasts[MODEL].likely
        happened = came_true(truth, likely)
        self._windows[MODEL].add(likely.probability, happened)
        self._windows[self.baseline].add(process.probabilities(likely), happened)
        if self._rows is not None:
            self._add_rows(self._rows, window, {"": forecasts[MODEL], BASELINE: forecasts[self.baseline]})

    def _add_rows(self, rows: Rows, window: Window, forecasts: dict[str, EventForecast]) -> None:
        counts = counts_by_step(window.true_events(self._types), self._types, window.horizon)
        steps = _by_step(window, self._spec.forecast_types) | {"actual": counts}
        whole = {"origin": window.origin, "time": window.edges[-1], "step": window.horizon}
        whole |= {"name": steps["name"][:, 0], "actual": counts.sum(1)}
        for side, forecast in forecasts.items():
            expected = steps[f"{side}mean"] = forecast.rates * window.widths
            whole[f"{side}mean"], whole[f"{side}probability"] = expected.sum(1), forecast.counts.at_least_one
            whole[f"{side}crps"] = crps(counts.sum(1) - forecast.counts.quantiles)
            whole[f"{side}log_likelihood"] = log_likelihoods(counts, forecast.rates, window.widths)
        rows.add("events", window.owner, steps)
        rows.add("count", window.owner, whole)

    def statistics(self) -> Statistics:
        statistics = {
            name: tally.statistics(self._whole_sequences) | self._counts[name].statistics()
            for name, tally in self._events.items()
        }
        for name, windows in self._windows.items():
            statistics[name] |= {"window_brier": windows.brier(), "window_calibration": windows.calibration_error()}
        return _for_ids(statistics, self._owners)

    def charts(self) -> list[Chart]:
        names = (MODEL, self.baseline)
        totals = {name: self._events[name].totals() for name in names}
        bands = {name: self._counts[name].calibration() for name in names}
        at_least_one = {name: self._counts[name].at_least_one.reliability() for name in names}
        charts = [
            Chart("Events in a horizon", "expected", "happened", totals, joined=False),
            Chart("Counts' bands", "quantile level", "share of counts below it", bands),
            Chart("At least one event", "probability given", "share that came true", at_least_one),
        ]
        if not self._whole_sequences:
            windows = {name: self._windows[name].reliability() for name in names}
            charts.append(Chart("Predicted events' windows", "probability given", "share that came true", windows))
        return charts


def _by_step(window: Window, names: Sequence[str]) -> Json:
    """The keys of [names, H] rows."""
    steps = np.arange(1, window.horizon + 1)
    return {"origin": window.origin, "time": window.edges[1:], "step": steps, "name": np.array(names, object)[:, None]}


def _for_ids(statistics: Statistics, owners: set[int]) -> Statistics:
    """Scaled scores are for comparing ids, and tell nothing more about a single one."""
    if len(owners) > 1:
        return statistics
    return {
        name: {key: statistic for key, statistic in scores.items() if unscaled(key) == key}
        for name, scores in statistics.items()
    }
