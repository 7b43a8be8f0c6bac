"""What tells the three families apart, what a user may set, and what training fits besides the weights."""

from dataclasses import dataclass

from pydantic import Field

from eventcast.arrays import Json
from eventcast.data.calendar import HARMONICS, Cycle
from eventcast.data.spec import Record
from eventcast.forecasters.next_event.gaps import GapScale
from eventcast.forecasters.next_event.thresholds import Tail
from eventcast.forecasters.presets import Preset

GRAPH = "points.onnx"

PRESETS: dict[str, Json] = {
    "fast": {"width": 32, "epochs": 6, "batches": 80, "patience": 2, "learning_rate": 0.01},
    # The authors' sizes and penalty, and none of the inputs that are added here.
    "paper": {
        "width": 128,
        "points": 20,
        "recent": 64,
        "summaries": False,
        "rank_share": 0,
        "mean_penalty": 0.001,
        "weight_prior": 0,
        "dropout": 0,
    },
}


class Constants(Record):
    """The choices outside the graph that decide a reply. A bundle keeps those that it was trained with."""

    harmonics: dict[Cycle, tuple[int, ...]] = HARMONICS  # of the calendar features
    gram_noise: float = 0.1  # on the Gram matrix's diagonal, as in the authors' code
    highest_log_concentration: float = 12.0
    # Section 3 makes concentrations and intensities one and the same, so a rare type needs a concentration near zero,
    # which equation 5 punishes without bound. Here the concentration is the intensity times this for each type.
    evidence: float = 30.0
    half_life: float = 6.0  # in events, for the shares that favour the recent past
    long_place: float = 0.75  # of the gap that a type's freshness is measured by
    farthest_place: float = 1.5  # older gaps all look alike to the network, which has seen none beyond 1
    largest_value: float = 4.0  # of an event, in its type's spreads


CONSTANTS = Constants()  # for new models


@dataclass(frozen=True)
class Variant:
    gaussian_process: bool = False  # section 2.1 in place of 2.2
    point_process: bool = False  # section 3
    points: int = 10  # by default; a Gaussian process costs their cube


VARIANTS = {
    "wgp-ln": Variant(gaussian_process=True, points=6),
    "fd-dir": Variant(),
    "fd-dir-pp": Variant(point_process=True),
}


class ModelSettings(Record):
    preset: Preset = "default"
    width: int = Field(64, ge=2, le=512, description="Hidden units; the GRU has half as many.")
    points: int = Field(Variant.points, ge=2, le=32, description="Pseudo-points for each type.")
    recent: int = Field(4, ge=1, le=256, description="Latest events that the GRU reads one by one.")
    summaries: bool = Field(True, description="Also use the calendar, and each type's share and age in the context.")
    dropout: float = Field(0.15, ge=0, lt=1)
    rank_share: float = Field(0.5, ge=0, le=0.95, description="Weight of a gap's rank beside its logarithm.")
    mean_penalty: float = Field(0.01, ge=0, description="Alpha of equation 7.")
    variance_penalty: float = Field(0.001, ge=0, description="Beta of equation 7.")
    false_alarm_rate: float = Field(0.01, gt=0, le=0.5, description="The default for /anomalies.")


class Fitted(Record):
    scale: GapScale
    cycles: tuple[Cycle, ...]
    constants: Constants
    categorical: Tail = Tail()
    distributional: Tail = Tail()
