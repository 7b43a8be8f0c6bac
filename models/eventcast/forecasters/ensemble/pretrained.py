"""A pretrained model as a component of the blend. It joins the others once they are calibrated."""

from collections.abc import Collection, Mapping

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.clock import DAY
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.fitted import PRETRAINED, Fitted
from eventcast.forecasters.pretrained.inputs import Inputs, holiday_rows
from eventcast.forecasters.pretrained.model import Pretrained, confidence_beside

GRAPH = "pretrained_effects.onnx"  # only in a model that has learned some effects
FORECAST = PRETRAINED.partition("/")[2]


class PretrainedComponent(Component):
    """The learned effects of plans are taken out of what it is shown, and put into its forecast.

    So an id that has never had a promotion still gets the others' effect.
    """

    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        super().__init__(spec, fitted, files, runtime)
        assert fitted.pretrained is not None
        self.model = Pretrained.pinned(fitted.pretrained, runtime)
        self._graph = runtime.open(files[GRAPH]) if GRAPH in files else None

    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        spec, levels, past = self.spec, self.fitted.levels, slice(self.spec.context)
        values = windows.values.swapaxes(1, 2)
        effects = self._graph.run(windows._asdict()) if self._graph else {}
        shift, log_factor, unplanned_shift, unplanned_log_factor = (
            effects.get(name, np.zeros((*values.shape[:2], windows.wall.shape[1]))).astype(float)
            for name in ("known_shift", "known_log_factor", "unplanned_shift", "unplanned_log_factor")
        )
        spreads = np.array([[variable.spread] for variable in spec.variables])
        shift, unplanned_shift = spreads * shift, spreads * unplanned_shift
        plain = (values - shift[..., past]) / np.exp(log_factor[..., past])
        events, holidays = self._events(windows), [holiday_rows(spec, walls) for walls in windows.wall]
        by_window = zip(plain, windows.past_covariates, windows.covariates, events, holidays, strict=True)
        inputs = [Inputs.of(spec, *own) for own in by_window]
        ahead, since = slice(spec.context, None), slice(spec.context - 1, None)
        quantiles = np.array(self.model.quantiles(inputs, levels))
        quantiles = quantiles * np.exp(log_factor[..., ahead, None]) + shift[..., ahead, None]
        level = np.abs(np.nan_to_num(quantiles[..., levels.index(0.5)])).mean(2, keepdims=True)
        moved = np.abs(unplanned_shift[..., since]) + level * np.expm1(np.abs(unplanned_log_factor[..., since]))
        confidence = confidence_beside(moved.max(2), quantiles, levels)
        return {FORECAST: ComponentForecast(np.nan_to_num(quantiles), confidence)}

    def _events(self, windows: Windows[Array]) -> Floats:
        """[B, types, T] how many are on."""
        (count, rows), starts = windows.wall.shape, windows.event_row
        if self.spec.spacing.length >= DAY and not self.spec.numbered:
            starts = starts - (windows.event_lag > 0)  # a day is timed by its start, and holds that afternoon's events
        ends = np.where(windows.event_end_row > windows.event_row, windows.event_end_row, starts + 1)
        changes = np.zeros((count, max(len(self.spec.event_types), 1), rows + 1))
        for edges, sign in ((starts, 1), (ends, -1)):
            places = np.arange(count)[:, None], windows.event_code, edges.clip(0, rows)
            np.add.at(changes, places, sign * windows.event_count)
        return changes.cumsum(2)[:, : len(self.spec.event_types), :rows]


def with_pretrained(quantiles: Floats, forecast: ComponentForecast, shares: tuple[float, ...]) -> Floats:
    """[B, V, H, Q] the mean of each quantile, in which the pretrained `forecast` has these shares, by variable."""
    assert forecast.quantiles is not None
    assert forecast.confidence is not None
    weights = (np.array(shares) * forecast.confidence)[..., None, None]
    return np.asarray(quantiles + weights * (forecast.quantiles - quantiles))


def without_pretrained(bundle: Bundle) -> Bundle:
    """The others, which were weighed and calibrated by themselves."""
    fitted = Fitted.model_validate(bundle.manifest.fitted)
    fitted = fitted.changed(pretrained=None, blend=fitted.blend.changed(series=fitted.blend.own_series))
    return Bundle.of(bundle.manifest.model_copy(update={"fitted": fitted.model_dump(mode="json")}), bundle.files)
