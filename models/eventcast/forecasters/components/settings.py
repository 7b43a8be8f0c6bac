"""What a user chooses for these families."""

from typing import Any, Literal

from pydantic import Field, model_validator

from eventcast.data.spec import Record
from eventcast.forecasters.presets import Preset, with_preset

VariantName = Literal["strict", "free", "global"]

_RELEASED_NAMES = {"flavours": "variants", "guide_width": "direct_width"}
_PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "fast": {
        "variants": ("free",),
        "second_fit": False,
        "epochs": 12,
        "patience": 2,
        "vae_epochs": 1,
        "batches": 30,
        "learning_rate": 8e-3,
        "windows": 8_000,
    },
    "paper": {
        "closed_loop": False,
        "width": 100,
        "embedding": 100,
        "latent": 50,
        "elbo_samples": 5,
        "samples": 256,  # stratified, which scores as the papers' 1,000 independent ones do
        "events_by": "thinning",
        "noise": "gaussian",
        "scaling": "global",
        "encoder_steps": 10_000,
        "encoder_events": 512,
        "absolute_time": True,
        "ode_steps": 24,
        "members": 0,
        "per_series": False,
        "responses": False,
        "calibrate": False,
        "short_histories": 0.0,
        "level_shifts": 0.0,
        "epochs": 200,
        "batch_size": 16,
        "patience": 12,
        "learning_rate": 1e-3,
    },
}


class Settings(Record):
    """docs/settings.md describes each."""

    preset: Preset = "default"

    events_in: bool = True
    series_in: bool = True
    series_out: bool = True
    distributions: dict[str, Literal["real", "positive", "counts"] | tuple[float, float]] = Field(default_factory=dict)
    scaling: Literal["window", "global"] = "window"
    absolute_time: bool = False
    responses: bool = True
    per_series: bool = True
    pretrained: str | None = None

    members: int = Field(2, ge=0, le=32)
    variants: tuple[VariantName, ...] = Field(("strict", "free", "global"), min_length=1)
    direct_width: int = Field(40, ge=1, le=1024)
    dropout: float = Field(0.2, ge=0, lt=1)
    sparsity: float = Field(0.25, ge=0)
    second_fit: bool = True
    mixup: float = Field(0.15, ge=0)

    closed_loop: bool = True
    width: int = Field(32, ge=1, le=1024)
    embedding: int = Field(16, ge=1, le=1024)
    latent: int = Field(8, ge=1, le=256)
    noise: Literal["logistic", "gaussian"] = "logistic"
    encoder_steps: int = Field(7, ge=1)
    encoder_events: int = Field(10, ge=1, le=4096)
    ode_steps: int = Field(2, ge=1, le=1000)
    elbo_samples: int = Field(1, ge=1, le=100)
    kl_weight: float = Field(1.0, ge=0)
    vae_epochs: int | None = Field(None, ge=1)

    samples: int = Field(64, ge=1, le=10_000)
    sampling: Literal["stratified", "independent"] = "stratified"
    events_by: Literal["peaks", "mixture", "thinning"] = "peaks"
    calibrate: bool = True
    adapt: bool = True

    windows: int = Field(40_000, ge=1)
    epochs: int = Field(50, ge=1)
    batches: int = Field(50, ge=1)
    batch_size: int = Field(64, ge=1, le=4096)
    patience: int = Field(3, ge=1)
    learning_rate: float = Field(4e-3, gt=0)
    weight_decay: float = Field(0.05, ge=0)
    averaging: float = Field(0.99, ge=0, lt=1)
    short_histories: float = Field(0.05, ge=0, le=1)
    level_shifts: float = Field(0.03, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if isinstance(given, dict):
            given = {_RELEASED_NAMES.get(name, name): value for name, value in given.items()}
        return with_preset(given, _PRESETS)
