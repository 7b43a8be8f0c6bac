"""What tells the three families apart, what a user may set, and what training fits besides the weights."""

from dataclasses import dataclass

from pydantic import Field

from eventcast.families.simplex.gaps import GapScale
from eventcast.families.simplex.thresholds import Tail
from eventcast.history.calendar import Cycle
from eventcast.history.spec import Record

GRAPH = "points.onnx"

# Bundles depend on these three.
GRAM_NOISE = 0.1  # on the Gram matrix's diagonal, as in the authors' code
HIGHEST_LOG_CONCENTRATION = 12.0
# Section 3 makes concentrations and intensities one and the same, so a rare type needs a concentration near zero,
# which equation 5 punishes without bound. Here the concentration is the intensity times this for each type.
EVIDENCE = 30.0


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
    categorical: Tail = Tail()
    distributional: Tail = Tail()
