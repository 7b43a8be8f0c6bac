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
from eventcast.forecasters.ensemble.overruling import forecasts_and_limits

GRAPH = "regressors.onnx"  # only in a model that has regressors
WEIGHT = f"per-series/{statistical.BLEND}"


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
        by_variable, limits = [], []
        for variable, weight in enumerate(self.fitted.blend.own_series.get(WEIGHT, [1.0] * past.shape[2])):
            regressors = _regressors(outputs, variable, windows.wall.shape)[:, rows]
            own = statistical.SeriesWindows(past[..., variable], regressors, walls, stored.seasons, horizon)
            if stored.overrules:
                blended, own_limits = forecasts_and_limits(own, self.fitted.levels, stored.settings, weight)
                by_variable.append(blended[:, None])
                limits.append(own_limits)
            else:
                by_variable.append(statistical.forecast_each(own, self.fitted.levels, stored.settings, list(names)))
        quantiles = np.stack(by_variable, 2)  # [B, names, V, H, Q]
        confidence = (~np.isnan(past)).any(1).astype(float)
        rest = {"confidence": confidence, "limits": np.stack(limits, 1) if limits else None}
        return {name: ComponentForecast(quantiles[:, index], **rest) for index, name in enumerate(names)}


def _regressors(outputs: Mapping[str, Array], variable: int, shape: tuple[int, ...]) -> Floats:
    """[B, T, F]: the columns that all variables share, and this one's learned effects of events."""
    parts = [np.empty((*shape, 0))]
    if "shared" in outputs:
        parts.append(outputs["shared"])
    if "effects" in outputs:
        parts.append(outputs["effects"][:, variable])
    return np.concatenate(parts, 2)
