"""The backtest of totals. All ids are asked at once, so it has origins of its own, and fewer."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.data.calendar import whole_seasons
from eventcast.data.dataset import Dataset, History
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track, recorded_track, with_changes
from eventcast.distributions.copula import filled
from eventcast.engine.bodies import attributes, forecast_body
from eventcast.engine.engine import Engine, parse_request
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.history_queries import history_queries
from eventcast.engine.options import options_of
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.totals.groups import groups_of
from eventcast.errors import InputError, Notice
from eventcast.evaluation.baselines.seasonal import SHORTEST_MEMORY, seasonal_naive
from eventcast.evaluation.comparison import RELATED_HORIZONS, Comparison
from eventcast.evaluation.parts import SeriesPart
from eventcast.evaluation.plan import MODEL, Plan
from eventcast.evaluation.predictions import LEVELS, quantiles_in
from eventcast.evaluation.scores.bands import BandTally

ORIGINS = (6, 30)  # the fewest and the most, with no stride
FORECASTS = 20_000  # of ids, which decide the number between those
MOST_GROUPS = 100  # of one grouping that are scored, spread evenly
IDS_AT_ONCE = 256


def backtest_totals(
    engine: Engine, dataset: Dataset, plan: Plan, first: int, end: int, horizon: int
) -> tuple[Json, list[Notice]]:
    """The scores of `plan.totals_by`, from origins between `first` and a horizon before `end`."""
    spec = engine.spec
    if not (spec.variables and engine.forecaster.capabilities.series):
        raise InputError("--totals-by scores the sums of a series, and this model forecasts none")
    histories = [history for history in dataset.histories if history.series is not None]
    tracks = [with_changes(recorded_track(history, spec), spec) for history in histories]
    grid = max(tracks, key=len).grid
    every = np.arange(math.ceil(grid.position(first)), math.floor(grid.position(end)) - horizon + 1)
    # At random, since even gaps may bring them all to one weekday.
    chosen = np.random.default_rng(0).permutation(every)[: np.clip(FORECASTS // len(tracks), *ORIGINS)]
    rows = (every[:: plan.stride] if plan.stride else np.sort(chosen)).tolist()
    tallies = {name: BandTally("total") for name in (MODEL, SeriesPart.baseline)}
    origins, left_out = [], 0
    for done, row in enumerate(rows):
        plan.progress(done, len(rows))
        since = max(row + 1 - SHORTEST_MEMORY, 0)
        values = _rows_of(tracks, grid.moved(since), row + 1 + horizon - since)
        # A sum is known only of the ids that were measured all through the horizon.
        kept = np.flatnonzero(~np.isnan(values[:, -horizon:]).any((1, 2))).tolist()
        queries = _queries(engine, [histories[index] for index in kept], grid.time(row), horizon)
        asked = [(index, query) for index, query in zip(kept, queries, strict=True) if isinstance(query, ForecastQuery)]
        left_out += len(tracks) - len(asked)
        if asked:
            origins.append(row)
            labels = [_labels_of(histories[index], plan.totals_by) for index, _ in asked]
            totals = engine.totals(labels, plan.totals_by)
            starts, own = range(0, len(asked), IDS_AT_ONCE), [query for _, query in asked]
            reply = totals.reply(totals.part(start, own[start : start + IDS_AT_ONCE]) for start in starts)
            _score(spec, tallies, reply, values[[index for index, _ in asked]], labels, plan.totals_by)
    notices = []
    if left_out or not origins:
        share = left_out / len(tracks) / len(rows) if origins else 1
        message = f"at an average origin, the totals leave out {share:.1%} of the ids, whose values are missing there"
        notices.append(Notice("ids_left_out", message))
    if not origins:
        return {}, notices
    comparison = Comparison(np.unique(np.array(origins) // (RELATED_HORIZONS * horizon), return_inverse=True)[1])
    ours, theirs = (tally.statistics() for tally in tallies.values())
    return comparison.scores(ours, SeriesPart.baseline, theirs), notices


def _rows_of(tracks: Sequence[Track], grid: Grid, length: int) -> Floats:
    """[N, length, V] from row 0 of `grid` on."""
    values = np.full((len(tracks), length, tracks[0].values.shape[1]), np.nan)
    for own, track in zip(values, tracks, strict=True):
        first = round(track.grid.position(grid.time(0)))
        start, stop = max(first, 0), min(first + length, len(track))
        if start < stop:
            own[start - first : stop - first] = track.values[start:stop]
    return values


def _queries(
    engine: Engine, histories: list[History], origin: int, horizon: int
) -> list[ForecastQuery | InputError | None]:
    fields = {"horizon": horizon, "quantiles": LEVELS}
    if engine.bundle is None:
        return [_implied_query(engine, history, origin, fields) for history in histories]
    request = ForecastRequest.model_validate(fields)
    options = options_of(engine.spec, engine.forecaster.capabilities, request)
    return history_queries(engine.spec, engine.card, histories, origin, request, options)


def _implied_query(engine: Engine, history: History, origin: int, fields: Json) -> ForecastQuery | InputError:
    try:
        body = forecast_body(engine.card, engine.spec.clock, history, origin) | fields
        return cast(ForecastQuery, engine.prepare("/forecast", parse_request("/forecast", body, local=True)))
    except InputError as error:
        return error


def _labels_of(history: History, by: Sequence[Sequence[str]]) -> Json:
    assert history.series is not None
    names = sorted({name for grouping in by for name in grouping})
    return dict.fromkeys(names) | attributes(history.series, names) | {"id": history.id}


def _score(
    spec: Spec,
    tallies: dict[str, BandTally],
    reply: Json,
    values: Floats,
    labels: list[Json],
    by: Sequence[Sequence[str]],
) -> None:
    """One origin, from the ids' [N, T, V] values up to the end of its horizon."""
    groups, horizon = groups_of(labels, by), len(reply["times"])
    seasons = whole_seasons(spec.clock, spec.spacing)
    for level in dict.fromkeys(row[0] for row in groups.rows):
        places = [place for place, row in enumerate(groups.rows) if row[0] == level]
        places = places[:: math.ceil(len(places) / MOST_GROUPS)]
        members = groups.members[[groups.rows[place][2] for place in places]]
        for index, name in enumerate(spec.variable_names):
            past, truth = members @ filled(values[:, :-horizon, index]), members @ values[:, -horizon:, index]
            ours = quantiles_in([reply["totals"][place]["values"][name] for place in places])
            naive = seasonal_naive(past.T, seasons, horizon)[0].quantiles
            label = f"{name} in all" if level == "total" else f"{name} by {level}"
            for tally, quantiles in zip(tallies.values(), (ours, naive), strict=True):
                tally.add(label, truth.ravel(), quantiles.reshape(len(LEVELS), -1))
