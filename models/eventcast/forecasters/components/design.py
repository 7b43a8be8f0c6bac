"""What the networks are built from. Serving needs none of it: the exported graphs hold what it decides."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from eventcast.data.calendar import Cycle
from eventcast.data.spec import Spec
from eventcast.forecasters.components.fitted import Support
from eventcast.forecasters.components.settings import Settings

# The levels at which a forecast distribution is held; others are interpolated.
LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.995)
MEDIAN = LEVELS.index(0.5)
CELLS = 4  # the intensity is constant within each of this many parts of a step


@dataclass(frozen=True)
class Movement:
    """How much a variable moves within a window: standard deviations, and the same over the window's mean."""

    typical: float
    least: float
    typical_relative: float | None  # None for a variable that can be negative
    least_relative: float | None


@dataclass(frozen=True)
class Logarithm:
    """The global scaling of a skewed, positive variable: log((value + offset) / unit) / spread."""

    offset: float
    unit: float
    spread: float


@dataclass(frozen=True)
class Design:
    """The spec and the settings, with what was measured on the training data."""

    spec: Spec
    settings: Settings
    forecasts_events: bool
    cycles: tuple[Cycle, ...]
    season: int  # steps in the shortest cycle, or 1
    lookback: int  # the latest rows of the context, which the networks read closely
    longest_history: int  # rows, in the training part
    horizons: float  # how many separate ones the training part is worth, over all ids and variables
    movements: tuple[Movement, ...]
    logarithms: tuple[Logarithm | None, ...]
    supports: tuple[Support, ...]
    rates: tuple[float, ...]  # events a step, by type
    valued_types: tuple[int, ...]  # the codes of the types that carry a value
    switches: tuple[tuple[int, int], ...]  # pairs of types: the first turns a state on, the second turns it off
    first_wall: int
    wall_span: int
    idle_rows: int = 0  # so many zeros in a row may be a past that will not repeat; 0 if none are

    def ignoring(self, codes: Collection[int]) -> "Design":
        """With the event types of these codes ignored, and no others."""
        types = tuple(kind.changed(ignored=code in codes) for code, kind in enumerate(self.spec.event_types))
        return replace(self, spec=self.spec.changed(event_types=types))

    @property
    def forecasts_series(self) -> bool:
        return bool(self.spec.variables) and self.settings.series_out

    @property
    def hindcast_lag(self) -> int:
        """0 for a model that does not adapt to recent errors."""
        settings = self.settings
        adapts = settings.adapt and settings.members > 0 and settings.series_in and self.forecasts_series
        return min(self.spec.horizon, self.lookback // 3) if adapts else 0

    @property
    def reads_events(self) -> bool:
        return bool(self.spec.event_types) and self.settings.events_in

    @property
    def closes_loop(self) -> bool:
        """A single epoch is only enough for the open loop, which has the response curves to lean on."""
        settings = self.settings
        has_both = self.forecasts_series and self.forecasts_events and self.reads_events and settings.series_in
        return has_both and settings.closed_loop and settings.vae_epochs != 1
