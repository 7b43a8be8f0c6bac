"""What a user chooses for these families, and what training finds out."""

from typing import Any, Literal

from pydantic import Field, model_validator

from eventcast.history.calendar import Cycle
from eventcast.history.spec import Record

GRAPH = "forecast.onnx"
# The levels at which a forecast distribution is held; others are interpolated.
LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.995)
MEDIAN = LEVELS.index(0.5)
CELLS = 4  # the intensity is constant within each of this many parts of a step

_PAPER = {
    "width": 100,
    "embedding": 100,
    "latent": 50,
    "elbo_samples": 5,
    "samples": 1000,
    "sampling": "independent",
    "events_by": "thinning",
    "noise": "gaussian",
    "scaling": "global",
    "encoder_steps": 10_000,
    "encoder_events": 512,
    "absolute_time": True,
    "ode_steps": 24,
    "members": 0,
    "calibrate": False,
    "short_histories": 0.0,
    "averaging": 0.0,
    "learning_rate": 1e-3,
}


class Settings(Record):
    """docs/training.md describes each."""

    preset: Literal["default", "paper"] = "default"

    events_in: bool = True
    series_in: bool = True
    series_out: bool = True
    distributions: dict[str, Literal["real", "positive", "counts"] | tuple[float, float]] = Field(default_factory=dict)
    noise: Literal["logistic", "gaussian"] = "logistic"
    scaling: Literal["window", "global"] = "window"
    absolute_time: bool = False

    width: int = Field(32, ge=1, le=1024)
    embedding: int = Field(16, ge=1, le=1024)
    latent: int = Field(8, ge=1, le=256)
    encoder_steps: int = Field(14, ge=1)
    encoder_events: int = Field(24, ge=1, le=4096)
    ode_steps: int = Field(3, ge=1, le=1000)
    elbo_samples: int = Field(2, ge=1, le=100)
    kl_weight: float = Field(1.0, ge=0)

    members: int = Field(2, ge=0, le=32)
    flavours: tuple[Literal["strict", "free", "global"], ...] = Field(("strict", "free", "global"), min_length=1)
    guide_width: int = Field(48, ge=1, le=1024)
    dropout: float = Field(0.2, ge=0, lt=1)
    sparsity: float = Field(0.25, ge=0)
    mixup: float = Field(0.15, ge=0)

    samples: int = Field(64, ge=1, le=10_000)
    sampling: Literal["stratified", "independent"] = "stratified"
    events_by: Literal["peaks", "mixture", "thinning"] = "peaks"
    calibrate: bool = True

    rounds: int = Field(60, ge=1)
    batches: int = Field(50, ge=1)
    batch_size: int = Field(64, ge=1, le=4096)
    patience: int = Field(7, ge=1)
    learning_rate: float = Field(3e-3, gt=0)
    weight_decay: float = Field(0.05, ge=0)
    averaging: float = Field(0.99, ge=0, lt=1)
    short_histories: float = Field(0.05, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return _PAPER | given if isinstance(given, dict) and given.get("preset") == "paper" else given


class Support(Record):
    """The values that a variable can take, and the sizes of its movements within a window."""

    lowest: float | None = None
    highest: float | None = None
    whole: bool = False
    typical_scale: float = 1.0
    least_scale: float = 1.0
    ever_flat: bool = True  # whether training saw windows that do not move at all


class Layout(Record):
    """What is measured on the training data before any network is made."""

    forecasts_events: bool
    cycles: tuple[Cycle, ...]
    season: int
    supports: tuple[Support, ...]
    rates: tuple[float, ...]  # events a step, by type
    valued_types: tuple[int, ...]  # the codes of the types that carry a value
    grid_types: tuple[int, ...]  # the codes of those that nearly always happen at the ends of steps
    first_wall: int
    wall_span: int


class Calibration(Record):
    """Chosen on validation data. The empty values change nothing."""

    series_blend: tuple[float, ...] = ()  # by variable: the guide's weight, against the decoder's
    event_blend: float = 0.0
    widening: tuple[tuple[tuple[float, ...], ...], ...] = ()  # [level below the median, V, H]
    horizon_odds: tuple[tuple[float, float], ...] = ()  # by type: slope and shift of the log-odds of any event
    window_odds: tuple[tuple[float, float], ...] = ()  # the same for a predicted event's window


class Fitted(Record):
    layout: Layout
    calibration: Calibration = Calibration()
