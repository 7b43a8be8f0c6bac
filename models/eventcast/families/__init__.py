"""The table of model families."""

from dataclasses import dataclass
from typing import Literal

from eventcast.errors import InputError, listed, quoted

Need = Literal["required", "optional", "unused"]


@dataclass(frozen=True)
class Family:
    """`predictor` and `recipe` are `module:name` paths, imported on use so that serving never loads training."""

    series: Need
    events: Need
    routes: tuple[str, ...]
    folder: str
    predictor: str  # called with (bundle, runtime)
    recipe: str  # called with a training job


def _family(series: Need, events: Need, routes: tuple[str, ...], folder: str) -> Family:
    predictor, recipe = f"eventcast.families.{folder}.predictor", f"eventcast_training.recipes.{folder}"
    return Family(series, events, routes, folder, f"{predictor}:Predictor", f"{recipe}:Recipe")


FAMILIES = {
    "rnn-ode": _family("optional", "required", ("/forecast",), "joint"),
    "vsmhn": _family("required", "optional", ("/forecast",), "joint"),
    "dualtpp": _family("unused", "required", ("/forecast",), "dualtpp"),
    "wgp-ln": _family("unused", "required", ("/next-event", "/anomalies"), "simplex"),
    "fd-dir": _family("unused", "required", ("/next-event", "/anomalies"), "simplex"),
    "fd-dir-pp": _family("unused", "required", ("/next-event", "/anomalies"), "simplex"),
}


def family_named(name: str) -> Family:
    if name not in FAMILIES:
        raise InputError(f"unknown family {quoted(name)}; this release has {listed(list(FAMILIES))}")
    return FAMILIES[name]
