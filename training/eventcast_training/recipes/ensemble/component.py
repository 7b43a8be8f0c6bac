"""How a component is trained. To add one, subclass `ComponentTraining` and add it to `TRAININGS` in recipe.py."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Fitted
from eventcast.forecasters.features.responses import Curves
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.examples import Examples
from eventcast_training.recipes.ensemble.origins import Origins


@dataclass(frozen=True)
class Setup:
    design: Design
    fitted: Fitted  # with no blend yet, except in an update
    curves: Curves
    examples: Examples
    training: Origins
    held_out: Origins
    validation: Origins  # the sample of the held-out origins that candidates forecast
    fitter: Fitter


@dataclass(frozen=True)
class Candidate:
    """A forecast of either the series or the events, that the blend may give weight to."""

    name: str
    forecast: ComponentForecast  # of the validation windows, or of the first few
    prior: float  # its weight before any evidence, beside the other candidates'
    is_slow: bool = False  # then its component is only served if it clearly helps
    hindcast: ComponentForecast | None = None  # of the same windows, from the component that makes them
    best_epoch: float | None = None  # of a series ensemble; infinite if it was still gaining when it had to stop


@dataclass(frozen=True)
class Trained:
    candidates: list[Candidate]
    model: Any = None  # whatever the component wants back from the task
    files: dict[str, bytes] = field(default_factory=dict)


class ComponentTraining(ABC):
    name: str  # its key in `COMPONENTS`

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @staticmethod
    def applies(design: Design) -> bool:
        return True

    @abstractmethod
    def tasks(self) -> list[Task[Trained]]:
        """They run side by side with the other components'."""

    def files(self, trained: list[Trained], fitted: Fitted) -> dict[str, bytes]:
        """What the bundle needs to serve its part of the blend."""
        return {name: content for result in trained for name, content in result.files.items()}

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        """The files that change once it has also learned from the held-out data, which `setup` trains on."""
        return {}

    @abstractmethod
    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        """The files that change as it goes on from a bundle's. `setup.fitted` has that bundle's blend."""

    def validation_forecasts(
        self,
        component: Component,
        names: Collection[str],
        fitter: Fitter,
        windows: int,
        at_once: int,
        samples: int | None = None,
    ) -> dict[str, ComponentForecast]:
        """Of so many of the first validation windows, or of as many as there is time for."""
        parts: list[dict[str, ComponentForecast]] = []
        for seed, origins in enumerate(self.setup.validation[:windows].in_batches(at_once)):
            if not (parts and fitter.is_past(fitter.deadline)):
                parts.append(component.forecasts(self.setup.examples.at(origins).windows, names, Draws(samples, seed)))
        return {name: ComponentForecast.joined([part[name] for part in parts]) for name in names}

    def is_in(self, weights: dict[str, tuple[float, ...]], name: str) -> bool:
        return f"{self.name}/{name}" in weights
