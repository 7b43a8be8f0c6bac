"""The forecasters that are fitted to each series by itself, as a component of the blend."""

from collections.abc import Collection, Mapping

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.forecasters import statistical
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.fitted import Fitted

GRAPH = "regressors.onnx"  # only in a model that has regressors


class PerSeriesComponent(Component):
    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        super().__init__(spec, fitted, files, runtime)
        self._graph = runtime.open(files[GRAPH]) if GRAPH in files else None

    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        stored, horizon = self.fitted.per_series, self.spec.horizon
        assert stored is not None
        outputs = self._graph.run(windows._asdict()) if self._graph else {}
        rows = slice(-(stored.context + horizon), None)
        walls = None if self.spec.numbered else windows.wall[:, rows]
        past = windows.values[:, -stored.context :]
        by_variable = []
        for variable in range(past.shape[2]):
            regressors = _regressors(outputs, variable, windows.wall.shape)[:, rows]
            own = statistical.SeriesWindows(past[..., variable], regressors, walls, stored.seasons, horizon)
            by_variable.append(statistical.forecast_each(own, self.fitted.levels, stored.settings, list(names)))
        quantiles = np.stack(by_variable, 2)  # [B, names, V, H, Q]
        confidence = (~np.isnan(past)).any(1).astype(float)
        return {name: ComponentForecast(quantiles[:, index], confidence) for index, name in enumerate(names)}


def _regressors(outputs: Mapping[str, Array], variable: int, shape: tuple[int, ...]) -> Floats:
    """[B, T, F]: the columns that all variables share, and this one's learned effects of events."""
    parts = [np.empty((*shape, 0))]
    if "shared" in outputs:
        parts.append(outputs["shared"])
    if "effects" in outputs:
        parts.append(outputs["effects"][:, variable])
    return np.concatenate(parts, 2)
