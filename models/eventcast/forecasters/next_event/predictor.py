"""Serving: the graph gives pseudo-points, and NumPy does the rest.

Each query is run by itself, so that a reply cannot depend on its batch-mates even in the last digit.
"""

from typing import NamedTuple

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog
from eventcast.forecasters.next_event.curves import Dirichlet, LogisticNormal, Points, of_type
from eventcast.forecasters.next_event.inputs import Encoder
from eventcast.forecasters.next_event.settings import GRAPH, VARIANTS, Fitted, ModelSettings

_GAPS_AT_ONCE = 64
_WORK_AT_ONCE = 200_000
_MOST_WORK = 100_000_000  # in one request
_TIME_CELLS = 512


class Scores(NamedTuple):
    """[N] each. In both scores, higher is stranger."""

    probability: Floats
    categorical: Floats
    distributional: Floats


class NextEventModel:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        manifest, spec = bundle.manifest, bundle.manifest.spec
        # The rest of the settings are training's.
        settings = ModelSettings.model_validate(
            {name: value for name, value in manifest.settings.items() if name in ModelSettings.model_fields}
        )
        self.fitted, self.variant = Fitted.model_validate(manifest.fitted), VARIANTS[manifest.family]
        self.false_alarm_rate = settings.false_alarm_rate
        self._encode = Encoder(spec, self.fitted, settings.recent)
        self._graph = runtime.open(bundle.files[GRAPH])
        per_type = settings.points ** (2 if self.variant.gaussian_process else 1)
        self._work_an_event = spec.context + settings.recent * settings.width + len(spec.event_types) * per_type
        self.most_events = min(limits.EVENTS, _MOST_WORK // self._work_an_event)  # to score in one request

    def points_after(self, log: EventLog, clock: Clock) -> Points:
        return self._points(log, clock, np.array([len(log) - 1]), np.array([len(log)]))

    def curves(self, points: Points, gaps: Ints) -> tuple[Floats, Floats]:
        """Each type's probability and certainty, [C, G], for one history."""
        places = np.split(self.fitted.scale.place(gaps), range(_GAPS_AT_ONCE, len(gaps), _GAPS_AT_ONCE))
        parts = [self._distribution(points, part[None]) for part in places]
        return np.hstack([p.probability()[0].T for p in parts]), np.hstack([p.certainty()[0].T for p in parts])

    def next_gap(self, points: Points, levels: Floats) -> tuple[float, Floats]:
        """The mean (equation H.9) and quantiles of the gap, given that it is at most the longest in training.

        Beyond that only the prior speaks, and on a logarithmic scale its mean is infinite.
        """
        edges = np.linspace(0, 1, _TIME_CELLS + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        constants = self.fitted.constants
        concentrations = np.exp(Dirichlet.at(points, middles[None], constants).log_concentrations[0])
        intensities = concentrations.mean(-1) / constants.evidence
        arrived = -np.expm1(-np.concatenate([[0], intensities.cumsum() / _TIME_CELLS]))
        arrived /= arrived[-1]
        scale = self.fitted.scale
        return float(np.diff(arrived) @ scale.gap(middles)), scale.gap(np.interp(levels, arrived, edges))

    def score(self, log: EventLog, clock: Clock, targets: Ints, lengths: Ints) -> Scores:
        """Score each `log[targets[i]]` from the `lengths[i]` events before it, in bounded memory."""
        probability, distributional = np.empty((2, len(targets)))
        size = max(_WORK_AT_ONCE // self._work_an_event, 1)
        for start in range(0, len(targets), size):
            part = slice(start, start + size)
            rows, codes = targets[part], log.codes[targets[part]]
            places = self.fitted.scale.place(log.times[rows] - log.times[rows - 1])
            distribution = self._distribution(self._points(log, clock, rows - 1, lengths[part]), places[:, None])
            probability[part] = of_type(distribution.probability(), codes)[:, 0]
            distributional[part] = distribution.strangeness(codes)[:, 0]
        return Scores(probability, -np.log(probability), distributional)

    def _distribution(self, points: Points, places: Floats) -> Dirichlet | LogisticNormal:
        if self.variant.gaussian_process:
            return LogisticNormal.at(points, places, self.fitted.constants)
        return Dirichlet.at(points, places, self.fitted.constants)

    def _points(self, log: EventLog, clock: Clock, lasts: Ints, lengths: Ints) -> Points:
        outputs = self._graph.run(self._encode(log, clock, lasts, lengths)._asdict())
        return Points(*(outputs[name].astype(float) for name in Points._fields))
