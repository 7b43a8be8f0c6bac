"""What the blend is made of. To add one, subclass `Component` and add it to `COMPONENTS` in ensemble/blend.py."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.forecasters.components.fitted import Fitted


@dataclass(frozen=True)
class ComponentForecast:
    """Of the series, of the events, or of both. Each array has the windows on its first axis."""

    quantiles: Floats | None = None  # [B, V, H, Q] float64, in the data's units
    confidence: Floats | None = None  # [B, V] a factor on its weight, under 1 for a window that it does not suit
    cells: Floats | None = None  # [B, draws, C, M] expected events
    chances: Floats | None = None  # [B, C] of at least one event, where the curve does not tell it
    spacing: Floats | None = None  # [B, C, 3] of a blend: see `tuned_spacing`
    limits: Floats | None = None  # [B, V, H, Q, 2] the least and most that the blend's quantiles may be

    @classmethod
    def joined(cls, parts: Sequence["ComponentForecast"]) -> "ComponentForecast":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(None if arrays[0] is None else np.concatenate(arrays) for arrays in fields))

    def __getitem__(self, windows: slice) -> "ComponentForecast":
        return ComponentForecast(*(None if array is None else array[windows] for array in vars(self).values()))

    def __len__(self) -> int:
        return next(len(array) for array in vars(self).values() if array is not None)


@dataclass(frozen=True)
class Draws:
    samples: int | None = None
    seed: int = 0


class Component(ABC):
    """One kind of forecaster, as it is served. It gives one or more named forecasts."""

    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        self.spec = spec
        self.fitted = fitted

    @abstractmethod
    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        """Forecast every window.

        Args:
            windows: B of them, with the shapes that `Windows` gives.
            names: Which of its forecasts the blend has weights for. It may return others too.
            draws: How many random draws to use, and their seed, if it uses any.
        """
