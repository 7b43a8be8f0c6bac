"""The closed loop as it is served."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.distributions.paths import EventPaths
from eventcast.distributions.quantiles import sorted_quantiles
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.fitted import Fitted
from eventcast.forecasters.generative.component import EVENTS, SERIES, noise

GRAPH, ROLL_OUT_GRAPH = "loop.onnx", "loop_rollout.onnx"
NUMBERS_AT_ONCE = 4_000_000  # in a roll-out's inputs, which bounds a run's memory
QUANTILE_DRAWS = 256  # a path gives each step's whole distribution, so few paths can give this many values
_BY_WINDOW = ("previous", "lately")
_BY_STEP = ("drive", "plans", "baselines", "usual", "unit", "given")


class RollOut(NamedTuple):
    """[H, B, S, V] in the data's units, then [H, B, S, C]."""

    values: Floats
    locations: Floats
    spreads: Floats
    rates: Floats
    counts: Floats
    cell_shares: Floats  # [C, cells]


class LoopComponent(Component):
    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        super().__init__(spec, fitted, files, runtime)
        self._graph, self._roll_out = runtime.open(files[GRAPH]), runtime.open(files[ROLL_OUT_GRAPH])
        assert fitted.law is not None
        self._once = np.array([kind.timing == "once-a-step" for kind in fitted.law.types])

    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        samples = draws.samples or self.fitted.sampling.samples
        values, expected, first = [], np.zeros(()), np.zeros(())
        for chosen, drawn in self._roll_outs(windows, samples, draws.seed):
            if SERIES in names:
                values.append(self._many_values(drawn, chosen, samples, draws.seed))
            # Each step's chance counts, not whether its event was drawn, which takes most of the noise away.
            chances = -np.expm1(-drawn.rates)
            expected = expected + np.where(self._once, chances, drawn.rates).sum(2)
            first = first + (chances * (drawn.counts.cumsum(0) == drawn.counts)).sum((0, 2))
        cells = (expected.transpose(1, 2, 0)[..., None] * drawn.cell_shares[:, None]) / samples
        forecasts = {
            EVENTS: ComponentForecast(cells=cells.reshape(len(cells), 1, len(self._once), -1), chances=first / samples)
        }
        if values:
            ordered = np.concatenate(values, 3)
            ordered.sort()
            quantiles = sorted_quantiles(ordered, self.fitted.levels).astype(float)
            forecasts[SERIES] = ComponentForecast(quantiles.transpose(1, 2, 3, 0))
        return forecasts

    def series_draws(self, windows: Windows[Array], samples: int, seed: int, paths: EventPaths | None) -> Floats:
        """[B, S, V, H] in the data's units. Draw i has the events of path i, and ends those that last by itself."""
        draws = np.empty((len(windows.wall), samples, len(self.spec.variables), self.spec.horizon))
        for chosen, drawn in self._roll_outs(windows, samples, seed, paths):
            draws[:, chosen] = drawn.values.transpose(1, 2, 3, 0)
        return draws

    def own_counts(self, window: Windows[Array], samples: int, seed: int) -> Iterator[Floats]:
        """[some paths, C, H] the events that each draw would have if it were given none."""
        for _, drawn in self._roll_outs(window, samples, seed):
            yield drawn.counts[:, 0].transpose(1, 2, 0)

    def _many_values(self, drawn: RollOut, chosen: slice, samples: int, seed: int) -> Floats:
        """[B, V, H, draws]."""
        turns, sampling = max(QUANTILE_DRAWS // samples, 1), self.fitted.sampling
        more = noise(sampling.noise, samples * turns, 1, sampling.stratified, (seed, 5)).reshape(turns, -1)[:, chosen]
        locations, spreads = (x.transpose(1, 3, 0, 2)[..., None, :] for x in (drawn.locations, drawn.spreads))
        values: Floats = (locations + spreads * more).reshape(*locations.shape[:3], -1)
        return values

    def _roll_outs(
        self, windows: Windows[Array], samples: int, seed: int, paths: EventPaths | None = None
    ) -> Iterator[tuple[slice, RollOut]]:
        """A few hundred draws at a time. Every window and every plan gets the same random numbers."""
        spec, sampling, batch = self.spec, self.fitted.sampling, len(windows.wall)
        variables, types = len(spec.variables), len(self._once)
        latent = noise("gaussian", samples, sampling.latent, sampling.stratified, (seed, 0))
        at_once = NUMBERS_AT_ONCE // (batch * spec.horizon * (100 + 16 * variables + 12 * len(spec.event_types)))
        for first in range(0, samples, at_once := max(at_once, 1)):
            chosen = slice(first, min(first + at_once, samples))
            start = self._graph.run(windows._asdict() | {"latent": latent[None, chosen].repeat(batch, 0)})
            inputs = roll_out_inputs(spec, self.fitted, start, samples, chosen, seed)
            if paths is not None:
                given = paths.counts_of(np.arange(chosen.start, chosen.stop) % paths.count).transpose(2, 0, 1)
                inputs["given"][: paths.horizon] += np.tile(given, (1, batch, 1))
                inputs["free"][:] = 0
            drawn = self._roll_out.run(inputs)["drawn"].reshape(spec.horizon, batch, chosen.stop - first, -1)
            values, locations, spreads, rates, counts = np.split(drawn, np.cumsum([variables] * 3 + [types]), 3)
            centre, size = (start[name][:, None, :, 0] for name in ("centre", "size"))
            scaled = (centre + size * values, centre + size * locations, size * spreads)
            yield (
                chosen,
                RollOut(*scaled, rates, counts - start["given"].swapaxes(0, 1)[:, :, None], start["cell_shares"][0]),
            )


def roll_out_inputs(
    spec: Spec, fitted: Fitted, start: Mapping[str, Array], samples: int, chosen: slice, seed: int
) -> dict[str, Array]:
    """The arguments of `LoopStep` in order, for the `chosen` of so many draws: [N, ...] and then [H, N, ...]."""
    sampling, horizon, batch, draws = fitted.sampling, spec.horizon, len(start["previous"]), chosen.stop - chosen.start
    variables, types = len(spec.variables), len(spec.forecast_types)
    lasting = sum(kind.lasts for kind in spec.event_types[:types])

    def logistic(steps: int, columns: int, stream: int) -> Floats:
        kind = sampling.noise if stream == 1 else "logistic"
        numbers = noise(kind, samples, steps * columns, sampling.stratified, (seed, stream))[chosen]
        return np.tile(numbers.reshape(draws, steps, columns).swapaxes(0, 1), (1, batch, 1))

    waits = np.logaddexp(0, logistic(horizon + 1, types, 2))  # exponential
    ones = np.ones((horizon, batch * draws, 1), np.float32)
    by_step = {name: start[name].swapaxes(0, 1).repeat(draws, 1) for name in _BY_STEP}
    given = by_step.pop("given")
    return {
        "state": start["state"],
        "memory": start["memory"],
        **{name: start[name].repeat(draws, 0) for name in _BY_WINDOW},
        "wait": waits[0],
        **by_step,
        **{name: ones * start[name].repeat(draws, 0) for name in ("lower", "upper")},
        "observed": ones.repeat(variables, 2),
        "ode": np.ascontiguousarray(start["ode"].swapaxes(0, 1)),
        "given": given,
        "free": ones,
        "noise": logistic(horizon, variables, 1),
        "fresh_wait": waits[1:],
        "uniform": 1 / (1 + np.exp(logistic(horizon, types, 3))),
        "ending": logistic(horizon, max(lasting, 1), 4),
    }
