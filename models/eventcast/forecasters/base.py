"""What every model that forecasts has in common. It is given a batch, and knows nothing of requests."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from eventcast import limits
from eventcast.arrays import Json
from eventcast.bundle.manifest import Effect
from eventcast.data.batch import Batch
from eventcast.data.spec import Spec
from eventcast.distributions.distribution import Distribution, Levels
from eventcast.distributions.mixture import mixture_of
from eventcast.errors import Notice

if TYPE_CHECKING:  # it brings ONNX Runtime, which a client does without
    from eventcast.forecasters.pretrained.model import Pretrained

USUAL_SAMPLES = 256  # what work is counted at, where the options name no number


@dataclass(frozen=True)
class Capabilities:
    """The engine refuses what a forecaster cannot give, so that no forecaster need do so."""

    series: bool = True  # whether it forecasts the variables, if the spec has any
    events: bool = False  # likewise the unplanned event types
    paths: bool = False  # thresholds and meters need them too
    events_by: bool = False  # whether its expected events can be found in more than one way


class Options(NamedTuple):
    """What is wanted of a distribution. Those without a comment are the fields of /forecast of the same names."""

    horizon: int
    quantiles: Levels
    samples: int | None = None
    seed: int = 0
    resolution: int = 1
    min_probability: float = 1.0
    events_by: str | None = None
    paths: int = 0  # the fewest to draw
    shown_paths: int = 0  # those that go into the reply, with their events
    path_statistics: bool = False  # whether chances are counted among the paths, which then must be many

    def draws(self, usual: int, for_statistics: int) -> int:
        """How many paths to draw, given a model's own numbers."""
        return max(self.samples or max(usual, for_statistics if self.path_statistics else 0), self.paths)

    def without_paths(self) -> "Options":
        return self._replace(paths=0, shown_paths=0, path_statistics=False)


class Forecaster(ABC):
    """One that is trained is made from a bundle and a runtime. One that needs no training takes no arguments."""

    capabilities = Capabilities()
    description = ""  # for the card of one that needs no training
    effects: tuple[Effect, ...] = ()  # those that its bundle lists
    pretrained: "Pretrained | None" = None  # the one that it forecasts with, if any
    stacks = False  # whether windows may share a run. On a CPU, a reply's last digits then depend on the others

    @abstractmethod
    def predict(self, batch: Batch, options: Options) -> Distribution:
        """For at most `batch_size` checked windows, whose origins lie at the same offset within a step."""

    def forecast(self, batch: Batch, options: Options) -> Distribution:
        """As `predict`, but also of a new id, which has a batch to itself."""
        if not (track := batch.tracks[0]).like:
            return self.predict(batch, options)
        return mixture_of(
            [self.predict(Batch(batch.spec, [replace(track, values=own)]), options) for own in track.like]
        )

    def components(self) -> Json:
        """For a blend, each component's share: by `series` or `events`, and then by variable or type."""
        return {}

    def check(self, batch: Batch, options: Options) -> Iterable[Notice]:
        """For one window: raises InputError for what it cannot do within the limits, and gives any warnings."""
        return ()

    def work(self, spec: Spec, options: Options) -> int:
        """Of one window, in the units of `limits.WORK`. It is asked before any window is cut, and may refuse."""
        samples = max(options.samples or USUAL_SAMPLES, options.shown_paths, len(options.quantiles))
        return limits.work(samples, spec.horizon, len(spec.variables), len(spec.forecast_types), options.resolution)

    def batch_size(self, options: Options) -> int:
        return 1

    def distributions(self, batch: Batch, options: Options) -> Iterator[tuple[list[int], Distribution]]:
        """For a batch of any size: each run's places in the batch, and its distribution."""
        by_offset = defaultdict(list)
        for index, track in enumerate(batch.tracks):
            by_offset[track.offset, index if track.like else -1].append(index)
        most = self.batch_size(options) if self.stacks else 1
        for indices in by_offset.values():
            size = math.ceil(len(indices) / math.ceil(len(indices) / most))
            for first in range(0, len(indices), size):
                run = indices[first : first + size]
                yield run, self.forecast(Batch(batch.spec, [batch.tracks[index] for index in run]), options)
