"""The backtest of /forecast."""

from collections.abc import Sequence

import numpy as np

from eventcast.answers.bodies import forecast_body
from eventcast.arrays import Floats, Json
from eventcast.backtest.asking import Asker, batches
from eventcast.backtest.baselines.profile import RateProfile
from eventcast.backtest.baselines.seasonal import seasonal_naive, seasons_of
from eventcast.backtest.comparison import Comparison, blocks_of
from eventcast.backtest.outlook import LEVELS, event_outlook, series_outlook
from eventcast.backtest.plan import MODEL, WITHHELD, Chart, Outcome, Plan
from eventcast.backtest.scores.events import EventTally
from eventcast.backtest.scores.series import SeriesTally
from eventcast.backtest.windows import Window, windows_of
from eventcast.errors import Notice
from eventcast.history.dataset import Dataset
from eventcast.history.spec import Spec

NAIVE, PROFILE = "seasonal-naive", "rate profile"
EXAMPLES = 4


class _SeriesPart:
    def __init__(self, spec: Spec, windows: list[Window], askings: Sequence[str]) -> None:
        self._spec, self._seasons = spec, seasons_of(spec)
        self._tallies = {name: SeriesTally(spec.variable_names, windows[0].horizon) for name in (*askings, NAIVE)}

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        naive = seasonal_naive(window.track.values[: window.row + 1], self._seasons, window.horizon)
        truth: Floats = np.where(np.isnan(naive.mean), np.nan, window.true_values())
        self._tallies[NAIVE].add(truth, naive)
        for name, reply in replies.items():
            self._tallies[name].add(truth, series_outlook(reply, self._spec))

    def scores(self, comparison: Comparison) -> Json:
        statistics = {name: tally.statistics() for name, tally in self._tallies.items()}
        return comparison.scores(statistics[MODEL], NAIVE, statistics[NAIVE], statistics.get(WITHHELD))

    def charts(self) -> list[Chart]:
        charts, tallies = [], self._tallies.items()
        for variable in self._spec.variable_names:
            by_step = {name: tally.crps_by_step(variable) for name, tally in tallies}
            calibration = {name: tally.calibration(variable) for name, tally in tallies}
            charts.append(Chart(variable, "steps ahead", "CRPS", by_step, diagonal=False))
            charts.append(Chart(variable, "quantile level", "share of truths at or below it", calibration))
        return charts


class _EventPart:
    def __init__(self, spec: Spec, windows: list[Window], askings: Sequence[str]) -> None:
        self._spec, self._types, self._whole_sequences = spec, len(spec.forecast_types), False
        self._profile = RateProfile(list({window.owner: window.track for window in windows}.values()), self._types)
        self._tallies = {name: EventTally(self._types, windows[0].horizon) for name in (*askings, PROFILE)}

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        outlooks = {name: event_outlook(r, self._spec, window.grid, window.horizon) for name, r in replies.items()}
        self._whole_sequences |= bool(len(outlooks[MODEL].sequence.codes))
        truth = window.true_events(self._types)
        for name, outlook in (outlooks | {PROFILE: self._profile.forecast(window)}).items():
            self._tallies[name].add(truth, window.widths, outlook)

    def scores(self, comparison: Comparison) -> Json:
        statistics = {name: tally.statistics(self._whole_sequences) for name, tally in self._tallies.items()}
        return comparison.scores(statistics[MODEL], PROFILE, statistics[PROFILE], statistics.get(WITHHELD))

    def charts(self) -> list[Chart]:
        totals = {name: self._tallies[name].totals() for name in (PROFILE, MODEL)}
        charts = [Chart("Events in a window", "expected", "happened", totals, joined=False)]
        if not self._whole_sequences:
            lines = {MODEL: self._tallies[MODEL].reliability()}
            charts.append(Chart("Predicted events", "probability given", "share that came true", lines))
        return charts


def backtest_forecasts(asker: Asker, dataset: Dataset, plan: Plan) -> tuple[Outcome, list[Notice]]:
    spec = asker.engine.spec
    windows, stride = windows_of(asker.engine, dataset, plan)
    horizon = windows[0].horizon
    derived = {name for jump in spec.jumps for name in (jump.up, jump.down)}
    logged = any(name in spec.type_codes and name not in derived for name in dataset.event_types)
    askings = (MODEL, WITHHELD) if spec.variables and logged else (MODEL,)
    kinds = {"series": _SeriesPart} | ({"intensity": _EventPart} if logged or {*spec.forecast_types} <= derived else {})

    parts: list[_SeriesPart | _EventPart] = []
    scored: list[Window] = []
    examples: list[tuple[int, Json]] = []
    for batch in batches(windows, plan.progress):
        for window, replies in _answered(asker, dataset, batch, askings):
            parts = parts or [kind(spec, windows, askings) for field, kind in kinds.items() if replies[MODEL][field]]
            for part in parts:
                part.add(window, replies)
            scored.append(window)
            if len(scored) * EXAMPLES > (len(examples) + 0.5) * len(windows):
                examples.append((window.owner, replies[MODEL]))
    if not scored:
        raise asker.all_refused()

    origins = np.array([window.origin for window in scored])
    comparison = Comparison(blocks_of(origins, [w.owner for w in scored], 2 * horizon * spec.spacing.length))
    outcome = Outcome(
        scores={key: entry for part in parts for key, entry in part.scores(comparison).items()},
        origins=[(window.owner, window.origin) for window in scored],
        end=int(scored[-1].edges[-1]),
        horizon=horizon,
        stride=stride,
        charts=[chart for part in parts for chart in part.charts()],
        examples=examples,
    )
    notices = []
    if horizon < spec.horizon:
        notices.append(Notice("short_horizon", f"only {horizon} of the model's {spec.horizon} steps fit in the period"))
    if not logged and set(spec.type_names) - derived:
        message = "no event is of a type that the model learnt from a log; pass --events to use and score them"
        notices.append(Notice("no_events", message))
    return outcome, notices


def _answered(
    asker: Asker, dataset: Dataset, windows: Sequence[Window], askings: Sequence[str]
) -> list[tuple[Window, dict[str, Json]]]:
    """The windows that the model accepts, with its reply to each way of asking."""
    card, options = asker.engine.card, {"horizon": windows[0].horizon, "quantiles": LEVELS, "min_probability": 0.0}
    bodies = [forecast_body(card, dataset.clock, dataset.histories[w.owner], w.origin) | options for w in windows]
    replies = {MODEL: asker.ask("/forecast", bodies)}
    if WITHHELD in askings:  # by another asker, so that warnings are not counted twice
        emptied = [body | {"events": [], "planned_events": []} for body in bodies]
        replies[WITHHELD] = Asker(asker.engine).ask("/forecast", emptied)
    answers = [{name: r for name in askings if (r := replies[name][index])} for index in range(len(windows))]
    return [(window, answer) for window, answer in zip(windows, answers, strict=True) if len(answer) == len(askings)]
