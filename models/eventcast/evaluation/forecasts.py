"""The backtest of /forecast."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.data.spec import Spec
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import parse_request
from eventcast.engine.options import options_of
from eventcast.engine.requests import ForecastRequest
from eventcast.errors import Notice
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.comparison import RELATED_HORIZONS, Comparison, blocks_of
from eventcast.evaluation.parts import EventPart, Part, SeriesPart
from eventcast.evaluation.plan import MODEL, WITHHELD, Outcome, Plan
from eventcast.evaluation.predictions import LEVELS
from eventcast.evaluation.rows import Rows
from eventcast.evaluation.scores.tally import Statistic
from eventcast.evaluation.spans import EventSpanPart, SeriesSpanPart
from eventcast.evaluation.windows import Window, windows_of

# Every predicted event is ranked, however unlikely. No score looks inside a step.
REQUEST = {"quantiles": LEVELS, "min_probability": 0.0, "resolution": 1}
NO_EVENTS: Json = {"events": [], "planned_events": []}


def backtest_forecasts(asker: Asker, dataset: Dataset, plan: Plan) -> Outcome:
    spec = asker.engine.spec
    windows, stride = windows_of(asker.engine, dataset, plan)
    horizon = windows[0].horizon
    derived = {name for jump in spec.jumps for name in (jump.up, jump.down)}
    logged = any(name in spec.type_codes and name not in derived for name in dataset.event_types)
    askings = (MODEL, WITHHELD) if spec.variables and logged and not plan.brief else (MODEL,)
    events_known = logged or set(spec.forecast_types) <= derived

    rows = Rows(dataset, plan.levels) if plan.keeps_rows else None
    fields = REQUEST | {"horizon": horizon, "quantiles": sorted({*LEVELS, *(rows.levels if rows else ())})}
    parts: list[Part] = []
    capabilities = asker.engine.forecaster.capabilities
    if capabilities.series and spec.variables:
        parts.append(SeriesPart(spec, windows, askings, rows))
    if capabilities.events and spec.forecast_types and events_known:
        parts.append(EventPart(spec, windows, askings, rows))
    if plan.spans:
        fields["spans"] = list(plan.spans)
        parts += _span_parts(asker, windows, fields, parts)
    scored: list[Window] = []
    for batch in asker.batches(windows):
        for window, replies in _answered(asker, dataset, batch, fields, WITHHELD in askings):
            for part in parts:
                part.add(window, replies)
            scored.append(window)
    if not scored:
        raise asker.all_refused()

    notices = []
    if horizon < spec.horizon:
        why = "are forecast by both sides" if horizon == plan.horizon else "fit in the period"
        notices.append(Notice("short_horizon", f"only {horizon} of the model's {spec.horizon} steps {why}"))
    if not logged and set(spec.type_names) - derived:
        message = "no event is of a type that the model learnt from a log; pass --events to use and score them"
        notices.append(Notice("no_events", message))
    origins = [(window.owner, window.origin) for window in scored]
    comparison = comparison_of(origins, horizon, spec)
    scores: Json = {}
    model_statistics: dict[str, Statistic] = {}
    for part in parts:
        statistics = part.statistics()
        scores |= comparison.scores(
            statistics[MODEL], part.baseline, statistics[part.baseline], statistics.get(WITHHELD)
        )
        model_statistics |= statistics[MODEL]
    end = max(int(window.edges[-1]) for window in scored)
    if plan.totals_by:
        from eventcast.evaluation.totals import backtest_totals  # it brings more of SciPy than the rest needs

        first = min(window.origin for window in scored)
        of_totals, about_totals = backtest_totals(asker.engine, dataset, plan, first, end, horizon)
        scores, notices = scores | of_totals, notices + about_totals
    return Outcome(
        scores=scores,
        origins=origins,
        end=end,
        horizon=horizon,
        stride=None if asker.out_of_time else stride,
        charts=[chart for part in parts for chart in part.charts()],
        notices=notices,
        statistics=model_statistics,
        rows=rows.frame() if rows and parts else None,
    )


def _span_parts(asker: Asker, windows: list[Window], fields: Json, parts: list[Part]) -> list[Part]:
    """One beside each of the `parts`. Spans that the model cannot give are refused here, and not window by window."""
    spec, request = asker.engine.spec, parse_request("/forecast", fields)
    assert isinstance(request, ForecastRequest)
    options_of(spec, asker.engine.forecaster.capabilities, request)
    return [
        (SeriesSpanPart if isinstance(part, SeriesPart) else EventSpanPart)(spec, windows, request.spans)
        for part in parts
    ]


def comparison_of(origins: list[tuple[int, int]], horizon: int, spec: Spec) -> Comparison:
    owners, times = np.array(origins).T
    return Comparison(blocks_of(times, owners, RELATED_HORIZONS * horizon * spec.spacing.length))


def _answered(
    asker: Asker, dataset: Dataset, windows: Sequence[Window], fields: Json, also_withheld: bool
) -> list[tuple[Window, dict[str, Json]]]:
    """The windows that the model accepts, with its reply to each way of asking."""
    card = asker.engine.card
    bodies = [forecast_body(card, dataset.clock, dataset.histories[w.owner], w.origin) | fields for w in windows]
    replies = {index: reply for index, reply in enumerate(asker.ask("/forecast", bodies)) if reply is not None}
    if not also_withheld:
        return [(windows[index], {MODEL: reply}) for index, reply in replies.items()]
    # A window that holds no event need not be asked twice.
    eventful = [index for index in replies if any(bodies[index].get(field) for field in NO_EVENTS)]
    emptied = asker.ask("/forecast", [bodies[index] | NO_EVENTS | {"spans": []} for index in eventful], quiet=True)
    withheld = replies | dict(zip(eventful, emptied, strict=True))
    return [
        (windows[index], {MODEL: replies[index], WITHHELD: reply})
        for index, reply in withheld.items()
        if reply is not None
    ]
