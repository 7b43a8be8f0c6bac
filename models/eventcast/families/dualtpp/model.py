"""A bundle's parts, loaded, and the count model's view of a request."""

from dataclasses import dataclass

import numpy as np

from eventcast.answers.forecast_query import ForecastQuery
from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.families.dualtpp.bands import mix_factors
from eventcast.families.dualtpp.profile import Profile
from eventcast.families.dualtpp.sequence import EventModel
from eventcast.families.dualtpp.settings import COUNTS, ENCODER, PROFILE, ROLLOUT, Fitted, Settings
from eventcast.families.dualtpp.windows import Windows, counts_between
from eventcast.history.grid import Grid
from eventcast.runtime import Runtime


@dataclass(frozen=True)
class Outlook:
    """For the steps asked for."""

    window: Windows
    grid: Grid  # row 0 is the origin
    means: Floats  # [H]
    variances: Floats  # [H]
    most: Ints  # [H] events that the sequence may put in each step
    mix: Floats  # [C] factors on the profile's types

    def edges(self, cells_a_step: int) -> Ints:
        return self.grid.instants(np.arange(len(self.means) * cells_a_step + 1) / cells_a_step)


class Model:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        self.spec = bundle.manifest.spec
        self.settings = Settings.model_validate(bundle.manifest.settings)
        fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.layout, self.calibration = fitted.layout, fitted.calibration
        self.profile = Profile.model_validate_json(bundle.files[PROFILE])
        self.counts, encoder, rollout = (runtime.open(bundle.files[name]) for name in (COUNTS, ENCODER, ROLLOUT))
        self.events = EventModel(encoder, rollout, len(self.spec.type_names), self.settings.drift)

    def outlook(self, query: ForecastQuery) -> Outlook:
        spec, grid, past = self.spec, query.track.grid, query.track.events
        edges = grid.times(np.arange(-1, spec.context + spec.horizon))[None]
        window = Windows.of(counts_between(past.times, edges[:, : spec.context + 1]), edges, self.profile, grid.clock)
        found = self.counts.run(window.inputs(spec, grid.clock, self.layout)._asdict())
        means, variances = found["means"][0].astype(float), found["variances"][0].astype(float)
        # The paper's cap of a mean plus a variance is too tight for quiet steps and no cap at all for busy ones.
        most = (means + 3 * np.minimum(np.sqrt(variances), means + 1) + 2).clip(max=1e12).astype(np.int64)
        if self.settings.variant == "event-only":  # only so that it ends
            most = np.full(spec.horizon, 2 * most.max())
        mix, asked = mix_factors(past, self.profile, grid.clock, self.calibration.mix_prior), slice(query.horizon)
        return Outlook(window, grid.moved(spec.context - 1), means[asked], variances[asked], most[asked], mix)
