"""A bundle's parts, loaded, and the count model's forecast for a window."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.clock import SECOND
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.silences import missing_from
from eventcast.data.track import Track
from eventcast.forecasters.dualtpp.mix import PastTypes, fading, mix_factors
from eventcast.forecasters.dualtpp.profile import Profile
from eventcast.forecasters.dualtpp.sequence import EventModel
from eventcast.forecasters.dualtpp.settings import COUNTS, ENCODER, PROFILE, ROLLOUT, Layout, Mix, Settings
from eventcast.forecasters.dualtpp.windows import CountInputs, CountWindows, counts_between


@dataclass(frozen=True)
class CountForecast:
    """For the steps asked for."""

    window: CountWindows
    grid: Grid  # row 0 is the origin
    means: Floats  # [H]
    variances: Floats  # [H]
    most: Ints  # [H] events that the sequence may put in each step
    mix: Floats  # [H, C] factors on the profile's types

    def edges(self, cells_per_step: int) -> Ints:
        return self.grid.instants(np.arange(len(self.means) * cells_per_step + 1) / cells_per_step)


class Model:
    def __init__(self, bundle: Bundle, runtime: Runtime, layout: Layout, mix: Mix) -> None:
        self.spec = bundle.manifest.spec
        self.settings = Settings.model_validate(bundle.manifest.settings)
        self.layout = layout
        self.mix = mix
        self.profile = Profile.model_validate_json(bundle.files[PROFILE])
        self.counts, encoder, rollout = (runtime.open(bundle.files[name]) for name in (COUNTS, ENCODER, ROLLOUT))
        constants = layout.constants
        self.events = EventModel(encoder, rollout, len(self.spec.type_names), self.settings.drift, constants)
        cells = self.spec.spacing.length / (constants.cell_seconds * SECOND)
        self.cells_per_step = int(np.clip(cells, *constants.cells_per_step))

    def count_forecast(self, track: Track, horizon: int) -> CountForecast:
        spec, grid, constants = self.spec, track.grid, self.layout.constants
        follows = constants.following is not None
        edges = grid.times(np.arange(-1, spec.context + spec.horizon))[None]
        counts = counts_between(track.events.times, edges[:, : spec.context + 1])
        # A silence that still lasts may be real.
        gaps = [gap for gap in missing_from(spec, track) if gap.end <= track.events.times[-1]] if follows else []
        window = CountWindows.of(counts, edges, self.profile, grid.clock, constants, gaps)
        found = self._run_counts(window.inputs(spec, grid.clock, self.layout))
        means = found["means"][0].astype(float)
        variances = found["variances"][0].astype(float)
        # The paper's cap of a mean plus a variance is too tight for quiet steps and no cap at all for busy ones.
        most = means + constants.most_spreads * np.minimum(np.sqrt(variances), means + 1) + 2
        most = most.clip(max=1e12).astype(np.int64)
        if self.settings.variant == "event-only":  # only so that it ends
            most = np.full(spec.horizon, 2 * most.max())
        asked = slice(horizon)
        ahead = grid.moved(spec.context - 1)
        return CountForecast(
            window, ahead, means[asked], variances[asked], most[asked], self._mix(track.events, ahead, horizon)
        )

    def _run_counts(self, inputs: CountInputs) -> Mapping[str, Floats]:
        return self.counts.run(inputs._asdict())

    def _mix(self, past: EventLog, grid: Grid, horizon: int) -> Floats:
        context = recent = PastTypes.of(past, self.profile, grid.clock)
        if self.mix.recent is not None:
            weights = fading(past, grid.anchor, self.spec, self.mix.recent.half_life)
            recent = PastTypes.of(past, self.profile, grid.clock, weights)
        return mix_factors(self.mix, context, recent, horizon)
