"""The direct ensembles as they are served."""

from collections.abc import Collection, Mapping

from eventcast.arrays import Array
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.fitted import Fitted

GRAPH = "direct.onnx"


class DirectComponent(Component):
    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        super().__init__(spec, fitted, files, runtime)
        self._graph = runtime.open(files[GRAPH])

    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        """In a model that adapts, the second half of the windows are the hindcasts', which one forecast covers too."""
        outputs = self._graph.run(windows._asdict())
        return {name: forecast_in(outputs, name) for name in names}


def forecast_in(outputs: Mapping[str, Array], name: str) -> ComponentForecast:
    quantiles = outputs.get(f"{name}/quantiles")
    if quantiles is not None:
        centre, size = (outputs[part][: len(quantiles), ..., None] for part in ("centre", "size"))
        quantiles = centre + size * quantiles
    return ComponentForecast(quantiles, outputs.get(f"{name}/confidence"), outputs.get(f"{name}/cells"))
