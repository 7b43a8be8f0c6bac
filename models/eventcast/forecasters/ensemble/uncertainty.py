"""How sure the learned effects are. Only a scenario asks, so the graph is not opened until one does."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from eventcast.arrays import Floats
from eventcast.bundle.runtime import Graph, Runtime
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.data.windows import Timeline
from eventcast.distributions.distribution import Distribution

GRAPH = "effects.onnx"  # only in a model of a series with plans or covariates
LARGEST_LOG_FACTOR = 4.0


class Uncertainty:
    def __init__(self, spec: Spec, graph: bytes, runtime: Runtime) -> None:
        # That a type showed no effect is no proof that it has none.
        self._spec = spec.changed(event_types=tuple(kind.changed(ignored=False) for kind in spec.event_types))
        self._content, self._runtime = graph, runtime

    @cached_property
    def _graph(self) -> Graph:
        return self._runtime.open(self._content)

    def added_to(self, distribution: Distribution, tracks: Sequence[Track]) -> Distribution:
        if (series := distribution.series) is None:
            return distribution
        found = cache(lambda: self._effects(tracks, series.mean()))
        return replace(distribution, effect_draws=lambda: found()[0], known_effects=lambda: found()[1:])

    def _effects(self, tracks: Sequence[Track], mean: Floats) -> tuple[Floats, Floats, Floats]:
        """The draws about the windows' [V, H] `mean`, and the known effects' factor and addend."""
        spec, timeline = self._spec, Timeline(tracks, self._spec)
        windows = timeline.windows(timeline.starts + spec.context - 1, np.array([track.offset for track in tracks]))
        outputs = {name: x.reshape(-1, *x.shape[2:]) for name, x in self._graph.run(windows._asdict()).items()}
        known, errors = (outputs[name][..., : mean.shape[1]].astype(float) for name in ("known", "errors"))
        errors = np.concatenate([errors, -errors], 1).swapaxes(0, 1)
        multiplies = outputs["multiplies"] > 0
        spreads = np.tile([[variable.spread] for variable in spec.variables], (len(tracks), 1))

        def factor(effect: Floats) -> Floats:
            return np.asarray(np.exp(effect.clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)))

        return (
            np.where(multiplies, mean * (factor(errors) - 1), spreads * errors),
            np.where(multiplies, factor(known), 1),
            np.where(multiplies, 0, spreads * known),
        )
