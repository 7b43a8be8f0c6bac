"""/forecast from a DualTPP bundle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast import limits
from eventcast.answers.forecast_query import ForecastQuery
from eventcast.answers.prediction import EventPrediction, ExpectedEvents, Prediction
from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.errors import InputError, Notice
from eventcast.families.dualtpp import bands, gaps
from eventcast.families.dualtpp.profile import Profile
from eventcast.families.dualtpp.sequence import Bin, EventModel, infer
from eventcast.families.dualtpp.settings import COUNTS, ENCODER, PROFILE, ROLLOUT, Fitted, Settings
from eventcast.families.dualtpp.windows import Windows, counts_between
from eventcast.history.calendar import calendar_features
from eventcast.history.clock import SECOND
from eventcast.history.grid import Grid
from eventcast.runtime import Runtime

# What a predicted event, and a number of the intensity, count for against limits.WORK.
EVENT_WORK, NUMBER_WORK = 200, 10
MOST_EVENTS = limits.WORK // EVENT_WORK
UNIT_LEEWAY = 3.0  # how far the mean gap may be from what the context's count implies


@dataclass(frozen=True)
class Outlook:
    """The count model's view of the steps asked for."""

    window: Windows
    grid: Grid  # row 0 is the origin
    means: Floats  # [H]
    variances: Floats  # [H]
    most: Ints  # [H] events that the sequence may put in each step


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        self.spec = bundle.manifest.spec
        self.settings = Settings.model_validate(bundle.manifest.settings)
        fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.layout, self.calibration = fitted.layout, fitted.calibration
        self.profile = Profile.model_validate_json(bundle.files[PROFILE])
        self.count_model = runtime.open(bundle.files[COUNTS])
        encoder, rollout = runtime.open(bundle.files[ENCODER]), runtime.open(bundle.files[ROLLOUT])
        self.event_model = EventModel(encoder, rollout, len(self.spec.type_names), self.settings.drift)
        # Events are timed on cells of five minutes, the profile's finest, where a step's length allows.
        self.cells = int(np.clip(self.spec.spacing.length / (300 * SECOND), 12, 288))

    def check(self, query: ForecastQuery) -> None:
        request = query.request
        if request.paths:
            raise InputError(
                "a dualtpp model has no sample paths; it gives `intensity`, `counts` and `events`", "/paths"
            )
        numbers = (len(request.quantiles) + 1) * len(self.spec.type_names) * query.horizon * request.resolution
        if numbers * NUMBER_WORK > limits.WORK:
            message = f"the intensity would hold {numbers:,} numbers, and may hold {limits.WORK // NUMBER_WORK:,}"
            raise InputError(
                f"{message}; ask for fewer quantiles, a lower resolution or a shorter horizon", "/resolution"
            )
        outlook = self._outlook(query)
        if (events := int(outlook.most.sum())) > MOST_EVENTS:
            message = f"the forecast could hold {events:,} events, and may hold {MOST_EVENTS:,}"
            raise InputError(f"{message}; ask for a shorter horizon, or train with a shorter step", "/horizon")
        query.notices.extend(self._notices(outlook.window))

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        return [Prediction(events=self._predict(query)) for query in queries]

    def _notices(self, window: Windows) -> list[Notice]:
        notices = []
        if (known := int(window.known.sum())) < self.spec.context:
            message = (
                f"the events cover {known} whole steps of {self.spec.context}; the time before is taken as unknown"
            )
            notices.append(Notice("short_history", message))
        if abs(excess := float(window.excess(self.layout)[0])) > np.log(2):
            message = f"the log is far {'denser' if excess > 0 else 'emptier'} than any in training; so is the forecast"
            notices.append(Notice("outside_training_range", message))
        return notices

    def _outlook(self, query: ForecastQuery) -> Outlook:
        spec, grid = self.spec, query.track.grid
        edges = grid.times(np.arange(-1, spec.context + spec.horizon))[None]
        counts = counts_between(query.track.events.times, edges[:, : spec.context + 1])
        window = Windows.of(counts, edges, self.profile, grid.clock)
        found = self.count_model.run(window.inputs(spec, grid.clock, self.layout)._asdict())
        means, variances = found["means"][0].astype(float), found["variances"][0].astype(float)
        # The paper's cap of a mean plus a variance is too tight for quiet steps and no cap at all for busy ones.
        most = means + 3 * np.minimum(np.sqrt(variances), means + 1) + 2
        if self.settings.variant == "event-only":
            most = np.full(spec.horizon, 2 * most.max())
        asked = slice(query.horizon)
        return Outlook(
            window, grid.moved(spec.context - 1), means[asked], variances[asked], most[asked].astype(np.int64)
        )

    def _predict(self, query: ForecastQuery) -> EventPrediction:
        outlook, request, calibration = self._outlook(query), query.request, self.calibration
        clock = outlook.grid.clock
        mix = bands.mix_factors(query.track.events, self.profile, clock, calibration.mix_prior)
        means, variances = outlook.means, outlook.variances * calibration.total_dispersion[0]
        variance = outlook.variances.sum() * calibration.total_dispersion[query.horizon - 1]
        if self.settings.variant == "count-only":
            events = self._scattered(outlook, mix, request.seed)
        else:
            events, counts = self._inferred(query, outlook)
            if self.settings.variant == "event-only":
                means, variances, variance = counts, counts, counts.sum()
        weights = self.profile.expected_by_type(clock, _edges(outlook, request.resolution)) * mix
        cells = bands.shared_out(means, weights)
        totals = cells.sum(0)
        by_type = zip(
            totals, bands.type_variances(totals, variance, np.array(calibration.type_dispersion)), strict=True
        )
        quantiles, chances = zip(
            *(bands.count_summary(*moments, request.quantiles) for moments in by_type), strict=True
        )
        intensity = bands.intensity_bands(cells, means, variances, request.quantiles)
        return EventPrediction(intensity, np.array(quantiles, float).T, np.array(chances), events)

    def _inferred(self, query: ForecastQuery, outlook: Outlook) -> tuple[ExpectedEvents, Floats]:
        """The sequence, and its count in each step."""
        clock, edges = outlook.grid.clock, _edges(outlook, self.cells)
        state, quiet, unit = self._read_history(query, outlook)
        lengths = gaps.lengths(edges, self.profile, clock, self.layout.warped).reshape(-1, self.cells) / unit
        ends = np.pad(lengths.cumsum(1), ((0, 0), (1, 0)))  # [H, cells + 1] from the start of each step
        parts = np.linspace(0, 1, self.cells + 1)
        middles = [np.interp((parts[:-1] + parts[1] / 2) * row[-1], row, parts) + step for step, row in enumerate(ends)]
        calendar = calendar_features(clock.wall(outlook.grid.instants(np.array(middles))), self.layout.cycles)
        variances = {
            "joint": outlook.variances + 0.05,
            "no-count-variance": np.full(query.horizon, 1e-12),
            "event-only": np.full(query.horizon, np.inf),
        }[self.settings.variant]
        bins = list(map(Bin, ends[:, -1], calendar, outlook.means, variances, outlook.most))
        times, codes = zip(*infer(self.event_model, state, quiet, bins), strict=True)
        positions = [step + np.interp(times[step], row, parts) for step, row in enumerate(ends)]
        return ExpectedEvents(np.concatenate(positions), np.concatenate(codes)), np.array(list(map(len, codes)), float)

    def _read_history(self, query: ForecastQuery, outlook: Outlook) -> tuple[Floats, float, float]:
        """The event model's state, the quiet since the last event in mean gaps, and the mean gap."""
        past, clock = query.track.events, outlook.grid.clock
        edges = np.concatenate([outlook.window.edges[0, :1], past.times, [outlook.grid.anchor]])
        lengths = gaps.lengths(edges, self.profile, clock, self.layout.warped)
        unit = float(gaps.mean_gap(lengths[1:-1].sum(), np.array(len(past) - 1)))
        implied = float(np.exp(-outlook.window.level[0]))
        unit = min(max(unit, implied / UNIT_LEEWAY), implied * UNIT_LEEWAY)
        last = slice(-self.settings.memory, None)
        state = self.event_model.read(
            np.zeros((1, self.settings.width), np.float32),
            gaps.scaled(lengths[:-1][last], unit),
            past.codes[last],
            calendar_features(clock.wall(past.times[last]), self.layout.cycles),
        )
        return state, min(float(lengths[-1]) / unit, gaps.LONGEST_GAP), unit

    def _scattered(self, outlook: Outlook, mix: Floats, seed: int) -> ExpectedEvents:
        """The count-only variant: each step's mean count of events, drawn at random from the profile."""
        rng, edges = np.random.default_rng(seed), _edges(outlook, self.cells)
        counts = np.diff(np.rint(outlook.means.cumsum()), prepend=0).astype(np.int64)
        positions, codes = [], []
        for step, count in enumerate(counts):
            own = edges[step * self.cells : (step + 1) * self.cells + 1]
            chances = bands.shared_out(np.ones(1), self.profile.expected_by_type(outlook.grid.clock, own) * mix)
            cells, kinds = np.divmod(rng.choice(chances.size, count, p=chances.ravel()), len(mix))
            positions.append(step + (cells + rng.random(count)) / self.cells)
            codes.append(kinds)
        return ExpectedEvents(np.concatenate(positions), np.concatenate(codes))


def _edges(outlook: Outlook, cells_a_step: int) -> Ints:
    return outlook.grid.instants(np.arange(len(outlook.means) * cells_a_step + 1) / cells_a_step)
