"""Settings that come in named sets."""

from collections.abc import Mapping
from typing import Any, Literal

from eventcast.arrays import Json

Preset = Literal["default", "fast", "paper"]


def with_preset(given: Any, presets: Mapping[str, Json]) -> Any:
    """The given settings over those of the preset that they name. `rounds` is the released name of `epochs`."""
    if not isinstance(given, dict):
        return given
    if "rounds" in given and "epochs" in given:
        raise ValueError("`rounds` is another name for `epochs`; give only one of them")
    renamed = {"epochs" if name == "rounds" else name: value for name, value in given.items()}
    return presets.get(str(given.get("preset")), {}) | renamed
