"""The spans of a /forecast reply, scored window by window beside their baselines."""

from collections.abc import Iterator, Sequence

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.data.calendar import whole_seasons
from eventcast.data.meters import changes
from eventcast.data.spec import Spec
from eventcast.engine.requests import Span
from eventcast.engine.spans import Piece, pieces_of
from eventcast.evaluation.baselines.process import count_quantiles
from eventcast.evaluation.baselines.profile import RateProfile
from eventcast.evaluation.baselines.seasonal import naive_paths
from eventcast.evaluation.parts import EventPart, SeriesPart, Statistics
from eventcast.evaluation.plan import MODEL, Chart
from eventcast.evaluation.predictions import LEVELS, quantiles_in
from eventcast.evaluation.scores.bands import BandTally
from eventcast.evaluation.scores.events import counts_by_step
from eventcast.evaluation.windows import Window


class _SpanPart:
    """The pieces that `every` cuts a span into are scored together."""

    baseline: str

    def __init__(self, spec: Spec, windows: list[Window], spans: Sequence[Span]) -> None:
        self._spec, self._spans, self._horizon = spec, spans, windows[0].horizon
        self._tallies = {name: BandTally("span") for name in (MODEL, self.baseline)}

    def statistics(self) -> Statistics:
        return {name: tally.statistics() for name, tally in self._tallies.items()}

    def charts(self) -> list[Chart]:
        return []

    def _each(self, reply: Json) -> Iterator[tuple[str, list[Piece], list[Json]]]:
        """A span's name, as the command writes it, its pieces, and their parts of the reply. Each span comes once."""
        answers, found = iter(reply["spans"]), {}
        for span in self._spans:
            pieces = pieces_of([span], self._horizon)
            name = f"{span.statistic}:{span.first}-{pieces[-1].last}" + (f"/{span.every}" if span.every else "")
            found[name] = name, pieces, [next(answers) for _ in pieces]
        return iter(found.values())


class SeriesSpanPart(_SpanPart):
    baseline = SeriesPart.baseline

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        spec, seasons = self._spec, whole_seasons(self._spec.clock, self._spec.spacing)
        for index, variable in enumerate(spec.variables):
            values = window.track.values[: window.row + 1 + window.horizon, index]
            past, truth = np.split(
                changes(values, spec.absent_is_zero) if variable.cumulative else values, [window.row + 1]
            )
            paths = naive_paths(past, seasons, window.horizon)
            for name, pieces, answers in self._each(replies[MODEL]):
                label, naive = f"{variable.name} {name}", _over(pieces, paths)
                happened = np.where(np.isnan(naive[0]), np.nan, _over(pieces, truth))
                self._tallies[self.baseline].add(label, happened, np.quantile(naive, LEVELS, axis=0))
                self._tallies[MODEL].add(
                    label, happened, quantiles_in([own["values"][variable.name] for own in answers])
                )


class EventSpanPart(_SpanPart):
    baseline = EventPart.baseline

    def __init__(self, spec: Spec, windows: list[Window], spans: Sequence[Span]) -> None:
        super().__init__(spec, windows, spans)
        self._profile = RateProfile(list({own.owner: own.track for own in windows}.values()), len(spec.forecast_types))

    def add(self, window: Window, replies: dict[str, Json]) -> None:
        names, process = self._spec.forecast_types, self._profile.process(window)
        counts = counts_by_step(window.true_events(len(names)), len(names), window.horizon).astype(float)
        for name, pieces, answers in self._each(replies[MODEL]):
            if not answers[0].get("counts"):
                continue
            truth, means = _over(pieces, counts), _over(pieces, process.expected)
            excess = process.dispersion[:, None] * means**2  # of the variance over the mean
            cases = {"each type": (truth, means, excess, [own["counts"][kind] for kind in names for own in answers])}
            if len(names) > 1:
                cases["all events"] = truth.sum(0), means.sum(0), excess.sum(0), [own["all_events"] for own in answers]
            for what, (happened, mean, wider, bands) in cases.items():
                naive = count_quantiles(mean.ravel(), (wider / mean**2).ravel(), np.array(LEVELS))
                for side, quantiles in ((MODEL, quantiles_in(bands)), (self.baseline, naive)):
                    self._tallies[side].add(f"{what} {name}", happened.ravel(), quantiles, are_counts=True)


def _over(pieces: Sequence[Piece], values: Floats) -> Floats:
    """[..., pieces] from [..., H]. A piece with a missing value is NaN."""
    return np.stack([getattr(np, piece.statistic)(values[..., piece.steps], axis=-1) for piece in pieces], -1)
