"""The table of model families."""

from dataclasses import dataclass
from typing import Literal

from eventcast.errors import InputError, listed, quoted

Need = Literal["required", "optional", "unused"]


@dataclass(frozen=True)
class Family:
    series: Need
    events: Need
    routes: tuple[str, ...]
    folder: str

    @property
    def recipe(self) -> str:
        """A name, so that serving never loads PyTorch."""
        return f"eventcast_training.recipes.{self.folder}:Recipe"


FAMILIES = {
    "rnn-ode": Family("optional", "required", ("/forecast",), "ensemble"),
    "vsmhn": Family("required", "optional", ("/forecast",), "ensemble"),
    "dualtpp": Family("unused", "required", ("/forecast",), "dualtpp"),
    "wgp-ln": Family("unused", "required", ("/next-event", "/anomalies"), "next_event"),
    "fd-dir": Family("unused", "required", ("/next-event", "/anomalies"), "next_event"),
    "fd-dir-pp": Family("unused", "required", ("/next-event", "/anomalies"), "next_event"),
}


def family_named(name: str) -> Family:
    if name not in FAMILIES:
        raise InputError(f"unknown family {quoted(name)}; this release has {listed(list(FAMILIES))}")
    return FAMILIES[name]
