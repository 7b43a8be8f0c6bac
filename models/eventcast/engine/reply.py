"""A distribution written out as /forecast replies."""

from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.spec import Spec
from eventcast.distributions.distribution import Distribution, EventDistribution, ExpectedEvents, SeriesDistribution
from eventcast.distributions.paths import EventPaths, id_seed
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.horizon import Horizon
from eventcast.engine.rounding import rounded, significant
from eventcast.engine.spans import Piece, pieces_of, span_bands


class ReplyWriter:
    """The replies of a distribution's windows. Each part is computed and rounded for all of them at once."""

    def __init__(self, distribution: Distribution, queries: list[ForecastQuery], horizons: list[Horizon]) -> None:
        self._distribution, self._queries, self._horizons = distribution, queries, horizons
        self._spec, self._options = queries[0].spec, queries[0].options
        self._levels = [repr(level) for level in self._options.quantiles]
        self._span_counts: dict[Piece, list[list[Json]] | None] = {}

    def replies(self) -> list[Json]:
        distribution, options = self._distribution, self._options
        blank: Json = dict.fromkeys(("series", "intensity", "counts", "events"))
        replies = [{"origin": horizon.written_origin} | blank for horizon in self._horizons]
        if distribution.series is not None:
            self._add_series(replies, distribution.series)
        if distribution.events is not None:
            self._add_events(replies, distribution.events)
        for window, reply in enumerate(replies):
            pieces = pieces_of(self._queries[window].request.spans, options.horizon)
            if pieces:
                reply["spans"] = [self._span(piece, window) for piece in pieces]
            if options.paths or options.path_statistics:
                self._add_from_paths(reply, window, pieces)
        return replies

    def _named(self, bands: list[Any]) -> Json:
        """From the mean, and then the quantiles."""
        return {"mean": bands[0], "quantiles": dict(zip(self._levels, bands[1:], strict=True))}

    @cached_property
    def _scales(self) -> Floats:
        """[B, V] From the history and not the bands, so that a level's digits do not depend on the other levels."""
        values = np.array([query.track.values for query in self._queries])
        ranges = np.fmax.reduce(values, 1) - np.fmin.reduce(values, 1)
        return np.minimum(np.where(ranges > 0, ranges, np.inf), [variable.spread for variable in self._spec.variables])

    def _add_series(self, replies: list[Json], series: SeriesDistribution) -> None:
        self._means = series.mean()
        bands = np.concatenate([self._means[None], series.quantiles(self._options.quantiles)]).swapaxes(0, 1)
        rows = iter(rounded(bands, self._scales.reshape(-1, 1, 1)))
        for reply, horizon in zip(replies, self._horizons, strict=True):
            values = {name: self._named(next(rows)) for name in self._spec.variable_names}
            reply["series"] = {"times": horizon.steps.copy(), "values": values}

    def _add_from_paths(self, reply: Json, window: int, pieces: list[Piece]) -> None:
        query, options = self._queries[window], self._options
        series, events = self._distribution.sample(window)
        count = options.paths if query.meters or series is None else series.shape[1]
        shown = _shown(query.id, min(count, events.count) if events else count, options.shown_paths)
        if options.shown_paths and events is not None:
            reply["event_paths"] = _event_paths(self._spec, self._horizons[window], events, shown)
        for index, paths in enumerate(() if series is None else series):
            name, scale, least = self._spec.variable_names[index], self._scales[window, index], None
            part, row = reply["series"]["values"][name], window * len(self._spec.variables) + index
            if (meter := query.meters.get(index)) is not None:
                paths = np.maximum(paths[: options.paths], 0)
            for piece, span in zip(pieces, reply.get("spans", ()), strict=True):
                bands = span_bands(piece, paths, paths.mean(0) if meter else self._means[row], options.quantiles)
                span["values"][name] = self._named(rounded(bands, scale))
            if meter is not None:
                paths, least = meter.readings(paths), meter.last_reading
                bands = np.vstack([paths.mean(0), np.quantile(paths, options.quantiles, axis=0)])
                part |= self._named(rounded(bands, scale, least))
            if options.shown_paths:
                part["paths"] = rounded(paths[shown], scale, least)
            for field in ("thresholds", "below"):
                if (levels := getattr(query.request, field).get(name)) is not None:
                    part[field] = self._chances(levels, field == "below", paths, None if meter else row)

    def _chances(self, thresholds: list[float], is_below: bool, paths: Floats, row: int | None) -> list[Json]:
        """Of passing each threshold. With no `row` of the distribution, those by step are counted in the paths too."""
        levels, series = np.array(thresholds), self._distribution.series
        passes = np.less if is_below else np.greater
        if row is None or series is None:
            by_step = np.array([passes(paths, level).mean(0) for level in levels]).reshape(-1, paths.shape[1])
        elif is_below:
            by_step = 1 - series.exceedance(row, np.nextafter(levels, -np.inf))
        else:
            by_step = series.exceedance(row, levels)
        counted = passes(paths.min(1) if is_below else paths.max(1), levels[:, None]).mean(1)
        any_step = counted.clip(by_step.max(1), np.minimum(by_step.sum(1), 1))  # what the chances by step allow
        rows = zip(thresholds, rounded(by_step), rounded(any_step), strict=True)
        return [{"value": at, "by_step": steps, "any_step": ever} for at, steps, ever in rows]

    def _span(self, piece: Piece, window: int) -> Json:
        """All but its values. It runs from just after `start`, as a step does."""
        horizon, events = self._horizons[window], self._distribution.events
        times = [horizon.written_origin, *horizon.steps]
        span: Json = piece._asdict() | {"start": times[piece.first - 1], "end": times[piece.last], "values": {}}
        if piece.statistic != "sum" or events is None:
            return span
        if piece not in self._span_counts:
            found = events.counts_between(piece.first - 1, piece.last, np.array(self._options.quantiles))
            self._span_counts[piece] = found and [self._counts(*counts) for counts in found]
        if (counts := self._span_counts[piece]) is None:
            return span | {"counts": None, "all_events": None}
        names = self._spec.forecast_types
        by_type = dict(zip(names, counts[0][window * len(names) :], strict=False))
        return span | {"counts": by_type, "all_events": counts[1][window]}

    def _counts(self, means: Floats, chances: Floats, quantiles: Floats) -> list[Json]:
        rows = zip(*significant(np.array([means, chances])), quantiles.T.astype(np.int64).tolist(), strict=True)
        return [{"mean": mean, "at_least_one": chance} | self._named([mean, *rest]) for mean, chance, rest in rows]

    def _add_events(self, replies: list[Json], events: EventDistribution) -> None:
        spec, options, types = self._spec, self._options, len(self._spec.forecast_types)
        widths = np.array([horizon.cells[1] for horizon in self._horizons]).repeat(types, 0)
        expected, bands = (x[..., -widths.shape[1] :] for x in events.intensity(options.resolution, options.quantiles))
        rates = zip(significant(expected / widths), significant((bands / widths).swapaxes(0, 1), 4), strict=True)
        levels = np.array(options.quantiles)
        counts = self._counts(expected.sum(1), events.at_least_one(), events.count_quantiles(levels))
        self._add_first_events(counts, events.first_events(levels))
        found = events.events(options.events_by or self._distribution.events_by, options.min_probability, options.seed)
        parts = zip(replies, self._horizons, found.by_window(len(replies), types), strict=True)
        for window, (reply, horizon, own) in enumerate(parts):
            curves = {
                name: self._named([mean, *rest]) for name, (mean, rest) in zip(spec.forecast_types, rates, strict=False)
            }
            unit = "1/step" if spec.numbered else "1/h"
            reply["intensity"] = {"times": horizon.cells[0].copy(), "unit": unit, "types": curves}
            reply["counts"] = dict(zip(spec.forecast_types, counts[window * types : (window + 1) * types], strict=True))
            reply["events"] = _events(spec, horizon, own)

    def _add_first_events(self, counts: list[Json], found: tuple[Floats, Floats] | None) -> None:
        if found is None:
            for count in counts:
                count |= {"by_step": None, "first": None}
            return
        positions = found[1].T
        is_inside = (positions <= self._options.horizon).tolist()
        positions = np.fmin(positions, self._options.horizon).reshape(len(self._horizons), -1)
        times = (time for horizon, own in zip(self._horizons, positions, strict=True) for time in horizon.write(own)[0])
        for count, by_step, insides in zip(counts, significant(found[0]), is_inside, strict=True):
            count["by_step"] = by_step
            rows = zip(self._levels, insides, times, strict=False)
            count["first"] = {level: time if inside else None for level, inside, time in rows}


def _shown(id_: str | None, drawn: int, count: int) -> Ints:
    """Which paths a reply shows. All ids have the same random numbers, so each takes them in an order of its own."""
    return (
        np.arange(count) if id_ is None or not count else np.random.default_rng(id_seed(id_)).permutation(drawn)[:count]
    )


def _events(spec: Spec, horizon: Horizon, events: ExpectedEvents) -> list[Json]:
    if not len(events.codes):
        return []
    order = np.lexsort((events.codes, events.positions))
    unknown: list[Any] = [None] * len(order)
    borders = [border[order] for border in (events.earliest, events.latest) if border is not None]
    times, *written_borders = horizon.write(events.positions[order], *borders)
    chances = unknown if events.probability is None else significant(events.probability[order])
    rows = zip(times, events.codes[order].tolist(), chances, *(written_borders or (unknown, unknown)), strict=True)
    return [
        {"time": time, "type": spec.type_names[code], "probability": chance, "earliest": earliest, "latest": latest}
        for time, code, chance, earliest, latest in rows
    ]


def _event_paths(spec: Spec, horizon: Horizon, paths: EventPaths, shown: Ints) -> list[list[Json]]:
    places = np.full(paths.count, -1)
    places[shown] = np.arange(len(shown))
    kept = np.flatnonzero((owners := places[paths.owners]) >= 0)
    order = kept[np.lexsort((paths.codes[kept], paths.positions[kept], owners[kept]))]
    pairs = zip(horizon.write(paths.positions[order])[0], paths.codes[order].tolist(), strict=True)
    events = ({"time": time, "type": spec.type_names[code]} for time, code in pairs)
    return [list(islice(events, size)) for size in np.bincount(owners[kept], minlength=len(shown)).tolist()]
