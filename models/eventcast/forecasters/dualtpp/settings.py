"""What the user chooses for a DualTPP model, and what training finds."""

from typing import Any, Literal

from pydantic import Field, model_validator

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.calendar import HARMONICS, Cycle, calendar_features
from eventcast.data.spec import Record
from eventcast.distributions.law import EventLaw
from eventcast.forecasters.presets import Preset, with_preset

PROFILE = "profile.json"
COUNTS, ENCODER, ROLLOUT = "counts.onnx", "encoder.onnx", "rollout.onnx"

PRESETS: dict[str, Json] = {
    "fast": {"epochs": 3, "width": 16, "memory": 12},
    "paper": {"profile": False, "shrinkage": 0, "drift": 0, "fallback": False, "memory": 80},
}


class Settings(Record):
    preset: Preset = "default"
    variant: Literal["joint", "event-only", "count-only", "no-count-variance"] = "joint"
    profile: bool = Field(True, description="Start both models from a calendar profile.")
    fallback: bool = Field(True, description="Keep the profile's counts unless validation shows a gain over them.")
    drift: float = Field(1000, ge=0, le=1e6, description="How far unsure gaps yield to the count model.")
    shrinkage: float = Field(1, ge=0, le=1e6, description="How firmly the count model is held to the profile.")
    width: int = Field(32, ge=1, le=1024, description="Units in the GRU, and in each layer of the count model.")
    memory: int = Field(40, ge=1, le=1000, description="Past events that the event model reads.")
    epochs: int = Field(20, ge=1, description="The most epochs of 50 batches, for each model.")
    learning_rate: float = Field(3e-3, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, PRESETS)


class Following(Record):
    """How the profile is brought to the level of a request's history."""

    half_life: float = 0.25  # of a past step's weight, in contexts
    blocks: int = 28  # the most that the context is cut into
    outlier: float = 2.0  # robust standard deviations, beyond which a block's weight falls
    # The prior: spreads of the level's logarithm, each with its chance.
    changes: tuple[tuple[float, float], ...] = ((0.03, 0.6), (0.1, 0.34), (0.5, 0.05), (3.0, 0.01))


class Constants(Record):
    """The choices outside the graphs that decide a forecast. A bundle keeps those that it was trained with."""

    harmonics: dict[Cycle, tuple[int, ...]] = HARMONICS  # of the calendar features
    # The count model's inputs.
    recent_steps: int = 20  # read one by one, as in the paper; the rest of the context counts through its averages
    half_lives: tuple[float, ...] = (0.5, 2.0, 8.0)  # of those averages, in steps
    prior_events: float = 2.0  # added to both sides of a step's ratio, so that a few events move it little
    level_prior: float = 0.5  # the same for the whole context's
    largest_level: float = 3.0  # of a ratio's logarithm
    implausible_silence: float = 12.0  # events; a context that starts with more missing was not sent in full
    following: Following | None = None  # without it, only a level outside those of training scales the profile
    # The event model's time.
    longest_gap: float = 1000.0  # in mean gaps
    unit_leeway: float = 3.0  # how far the mean gap may be from what the context's count implies
    cell_seconds: float = 300.0  # the profile's finest slot, into which steps are cut...
    cells_per_step: tuple[int, int] = (12, 288)  # ...within these bounds
    # Joint inference.
    rollout_events: int = 16  # in one call of its graph
    least_count_variance: float = 0.05
    decisive_precision: float = 20.0  # at which the count model begins to settle single events
    most_spreads: float = 3.0  # by which a step's events may exceed their mean

    @property
    def levels(self) -> int:
        """How many the count model reads: the context's, its typical one, the averages and the seasonal one."""
        return len(self.half_lives) + 3


class Layout(Record):
    """What turns a log into the networks' inputs, besides the profile."""

    cycles: tuple[Cycle, ...]
    warped: bool  # whether gaps are measured in the profile's expected events, or in plain time
    level_range: tuple[float, float]  # of a context's events over the profile's, as logarithms
    constants: Constants

    def calendar(self, wall: Ints) -> Floats:
        return calendar_features(wall, self.cycles, self.constants.harmonics)


class RecentMix(Record):
    """How the latest events' types bear on those to come."""

    prior: float  # the events of a type that the context's mix is worth against the latest ones'
    half_life: float  # of a past event's weight, in steps
    lasting: float  # the part of the effect that is left a step later


class Mix(Record):
    prior: float  # the events of a type that the profile's mix is worth against the context's
    recent: RecentMix | None = None


class Calibration(Record):
    mix: Mix
    correlation: float  # between the errors in two steps' rates
    law: EventLaw
    pattern_leeway: float  # events by which the event model's own types may depart from the expected ones


class Fitted(Record):
    layout: Layout
    calibration: Calibration
    count_weight: float  # of the count model against the profile. It is in the graph, and here for people to read
