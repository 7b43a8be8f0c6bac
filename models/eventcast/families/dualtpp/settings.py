"""What the user chooses for a DualTPP model, and what training finds."""

from typing import Literal

from pydantic import Field

from eventcast.history.calendar import Cycle
from eventcast.history.spec import Record

PROFILE = "profile.json"
COUNTS, ENCODER, ROLLOUT = "counts.onnx", "encoder.onnx", "rollout.onnx"
ROLLOUT_EVENTS = 16  # in one call of its graph


class Settings(Record):
    variant: Literal["joint", "event-only", "count-only", "no-count-variance"] = "joint"
    profile: bool = Field(True, description="Start both models from a calendar profile.")
    drift: float = Field(200, ge=0, le=1e6, description="How far unsure gaps yield to the count model.")
    shrinkage: float = Field(1, ge=0, le=1e6, description="How firmly the count model is held to the profile.")
    width: int = Field(32, ge=1, le=1024, description="Units in the GRU, and in each layer of the count model.")
    memory: int = Field(40, ge=1, le=1000, description="Past events that the event model reads.")
    rounds: int = Field(20, ge=1, description="The most rounds of 50 batches, for each model.")
    learning_rate: float = Field(3e-3, gt=0)


class Layout(Record):
    """What turns a log into the networks' inputs, besides the profile."""

    cycles: tuple[Cycle, ...]
    warped: bool  # whether gaps are measured in the profile's expected events, or in plain time
    level_range: tuple[float, float]  # of a context's events over the profile's, as logarithms


class Calibration(Record):
    mix_prior: float  # the events of a type that the profile's mix is worth against the context's
    total_dispersion: tuple[float, ...]  # [H] variance of the total up to each step, over the sum of the steps'
    type_dispersion: tuple[float, ...]  # [C] variance of a type's part of the total, over a binomial's


class Fitted(Record):
    layout: Layout
    calibration: Calibration
