"""Serves `wgp-ln`, `fd-dir` and `fd-dir-pp` bundles of format 1, which differ from today's in storing no constants."""

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.forecasters.next_event.predictor import NextEventModel

CONSTANTS = {
    "harmonics": {"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)},
    "gram_noise": 0.1,
    "highest_log_concentration": 12.0,
    "evidence": 30.0,
    "half_life": 6.0,
    "long_place": 0.75,
    "farthest_place": 1.5,
    "largest_value": 4.0,
}


class LegacyNextEventModel(NextEventModel):
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        manifest = bundle.manifest.changed(fitted=bundle.manifest.fitted | {"constants": CONSTANTS})
        super().__init__(Bundle.of(manifest, bundle.files), runtime)
