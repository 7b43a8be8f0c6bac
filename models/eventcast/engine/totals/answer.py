"""From the ids' queries to the reply of /forecast/totals."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.data.batch import Batch
from eventcast.distributions import copula
from eventcast.engine.cards import is_trained
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.horizon import Horizon
from eventcast.engine.rounding import rounded, significant
from eventcast.engine.spans import Piece, pieces_of
from eventcast.engine.totals.counts import group_counts
from eventcast.engine.totals.groups import groups_of
from eventcast.engine.totals.reconciling import has_inputs, largest_totals, own_forecasts, reconcile
from eventcast.engine.totals.series import group_bands
from eventcast.engine.totals.summaries import CountSummary, SeriesSummary, Summaries, pasts_of, spreads_of, summarised
from eventcast.errors import InputError, Notice, quoted
from eventcast.forecasters.base import Forecaster

# So many paths of so many ids tell how steps go together, and so do the past errors of so many ids.
IDS_FOR_STEPS, PATHS_FOR_STEPS, PASTS_FOR_STEPS = 8, 200, 64


class Part(NamedTuple):
    """Some of the ids. A worker can make one."""

    summaries: Summaries
    first: ForecastQuery
    paths: Floats | None  # [V, ids, S, H] of those that are sampled
    with_pasts: list[ForecastQuery]  # likewise
    notices: list[tuple[str | None, Notice]]
    has_inputs: bool


class Totals:
    def __init__(
        self, forecaster: Forecaster, model: Json, labels: Sequence[Json], by: Sequence[Sequence[str]]
    ) -> None:
        self._forecaster, self._model, self._groups = forecaster, model, groups_of(labels, by)
        self.groups = len(self._groups.rows)
        self._largest = largest_totals(self._groups)
        self._of_largest = self._groups.members[self._largest]
        self._samples = [
            np.unique(np.linspace(0, len(labels) - 1, count).astype(np.int64)).tolist()
            for count in (IDS_FOR_STEPS, PASTS_FOR_STEPS)
        ]

    def part(self, start: int, queries: Sequence[ForecastQuery]) -> Part:
        """Of the ids from the place `start` on."""
        for query in queries:
            _check_alike(queries[0], query)
        summaries = summarised(self._forecaster, queries, self._of_largest[:, start : start + len(queries)])
        sampled, with_pasts = (
            [queries[at - start] for at in own if 0 <= at - start < len(queries)] for own in self._samples
        )
        paths = np.stack([self._paths(query) for query in sampled], 1) if sampled and summaries.series else None
        notices = [(query.id, notice) for query in queries for notice in query.notices]
        return Part(summaries, queries[0], paths, with_pasts, notices, any(has_inputs(query.spec) for query in queries))

    def _paths(self, query: ForecastQuery) -> Floats:
        if not self._forecaster.capabilities.paths:
            raise InputError("totals need a model that draws paths, and this one draws none", "/model")
        options = query.options._replace(samples=None, paths=PATHS_FOR_STEPS, shown_paths=0, path_statistics=False)
        paths = self._forecaster.forecast(Batch(query.spec, [query.track]), options).sample(0).series
        assert paths is not None
        return paths[:, : options.paths]

    def reply(self, made: Iterable[Part]) -> Json:
        """From all the parts, in order."""
        parts: list[Part] = []
        histories: Floats = np.zeros(1)
        for part in made:
            _check_alike((parts or [part])[0].first, part.first)
            histories = histories + part.summaries.histories
            parts.append(part._replace(summaries=part.summaries._replace(histories=np.empty(0))))
        query, horizon = parts[0].first, Horizon(parts[0].first)
        pieces, times = pieces_of(query.request.spans, query.options.horizon), [horizon.written_origin, *horizon.steps]
        spans = [piece._asdict() | {"start": times[piece.first - 1], "end": times[piece.last]} for piece in pieces]
        totals: list[Json] = [
            {"values": {}, "counts": {}, "spans": [span | {"values": {}} for span in spans]} for _ in self._groups.sizes
        ]
        if parts[0].summaries.series:
            self._add_series(totals, parts, histories[:, -max(part.summaries.longest for part in parts) :], pieces)
        self._add_counts(totals, [own for part in parts for own in part.summaries.counts], query)
        sizes = self._groups.sizes.tolist()
        return {
            "model": self._model,
            "origin": horizon.written_origin,
            "times": horizon.steps,
            "totals": [
                {"level": level, "group": group, "ids": sizes[at]} | totals[at]
                for level, group, at in self._groups.rows
            ],
            "warnings": [vars(notice) for notice in _gathered([note for part in parts for note in part.notices])],
        }

    def _add_series(self, totals: list[Json], parts: list[Part], histories: Floats, pieces: list[Piece]) -> None:
        query, groups = parts[0].first, self._groups
        own: Floats | None = None
        if len(histories) and not any(part.has_inputs for part in parts):
            own = own_forecasts(
                self._forecaster, is_trained(self._model), histories, groups.sizes[self._largest], query
            )
        paths = np.concatenate([part.paths for part in parts if part.paths is not None], 1)
        pasts, season = pasts_of([one for part in parts for one in part.with_pasts], len(paths))
        for index, name in enumerate(query.spec.variable_names):
            columns = zip(*(part.summaries.series[index] for part in parts), strict=True)
            summary = SeriesSummary(*map(np.concatenate, columns))
            scales = groups.members @ spreads_of(summary.knots).mean(1)
            widths = np.ones(len(scales))
            if own is not None:
                widths[self._largest] = reconcile(summary, self._of_largest, *own[:, :, index])
            correlations = copula.step_correlations(paths[index])
            # A model's paths tend to forget a wrong level too soon, and smoothing's errors to keep it too long.
            if (errors := copula.error_paths(pasts[index], season, query.options.horizon)) is not None:
                correlations = (correlations + copula.step_correlations(errors)) / 2
            figures = group_bands(summary, groups, widths, correlations, query.options, pieces)
            bands, spans = (rounded(part, np.where(scales > 0, scales, 1)[:, None, None]) for part in figures)
            for total, by_step, by_span in zip(totals, bands, spans, strict=True):
                total["values"][name] = _named(by_step, query)
                for span, own_figures in zip(total["spans"], by_span, strict=True):
                    span["values"][name] = _named(own_figures, query)

    def _add_counts(self, totals: list[Json], by_id: list[dict[str, CountSummary]], query: ForecastQuery) -> None:
        examples = {name: summary for own in by_id for name, summary in own.items()}
        for name, example in examples.items():
            none = CountSummary(0 * example.figures, np.full(len(example.past), np.nan))
            counts = CountSummary(*map(np.array, zip(*(own.get(name, none) for own in by_id), strict=True)))
            figures = group_counts(counts, self._groups.members, np.array(query.options.quantiles))
            rows = zip(totals, significant(figures[..., :2]), figures[..., 2:].astype(np.int64).tolist(), strict=True)
            for total, moments, quantiles in rows:
                places = [total, *(span for span in total["spans"] if span["statistic"] == "sum")]
                for place, (mean, chance), own in zip(places, moments, quantiles, strict=True):
                    place.setdefault("counts", {})[name] = _named([mean, *own], query) | {"at_least_one": chance}


def _named(bands: list[object], query: ForecastQuery) -> Json:
    return {"mean": bands[0], "quantiles": dict(zip(map(repr, query.options.quantiles), bands[1:], strict=True))}


def _check_alike(first: ForecastQuery, query: ForecastQuery) -> None:
    def traits(one: ForecastQuery) -> Json:
        grid, row = one.track.grid, one.spec.context - 1
        times = grid.time(row), grid.time(row + one.options.horizon), one.track.offset
        settings = one.options.horizon, one.options.quantiles, one.request.spans
        return {"horizon, quantiles or spans": settings, "origin or step": times, "variables": one.spec.variable_names}

    for field in ("paths", "thresholds", "below", "scenarios", "explain"):
        if getattr(query.request, field):
            raise InputError(f"totals give bands, spans and counts, and no `{field}`", f"/{field}")
    expected, found = traits(first), traits(query)
    if expected != found:
        which = next(name for name in expected if expected[name] != found[name])
        raise InputError(
            f"{quoted(query.id or '')} has another {which} than {quoted(first.id or '')}, so they do not add up",
            "/requests",
        )


def _gathered(notices: list[tuple[str | None, Notice]]) -> Iterator[Notice]:
    """One for each kind, with the first of its messages."""
    counts = Counter(code for _, code in {(id_, notice.code) for id_, notice in notices})
    for id_, notice in {notice.code: (id_, notice) for id_, notice in reversed(notices)}.values():
        others = f" and {counts[notice.code] - 1:,} more" if counts[notice.code] > 1 else ""
        yield Notice(notice.code, f"for {quoted(id_ or '')}{others}: {notice.message}")
