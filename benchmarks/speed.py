"""A forecast's cost beside the papers' inference and DeepAR, by stage, and as its inputs grow. One thread each.

usage: python benchmarks/speed.py [BUNDLE]    (an rnn-ode model of format 2 with a series; the demo by default)
DeepAR needs `pip install gluonts`. Where CUDA works, the service is timed on it too.
The comparison is in elapsed time, and needs an idle machine; stages and growth are in CPU time.
"""

import http.client
import json
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import orjson
import torch
from threadpoolctl import threadpool_limits

from eventcast.data.batch import Batch

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.plain import deepar_forecast, papers_forecast
from eventcast import demo
from eventcast.bundle.runtime import Runtime
from eventcast.data.windows import Timeline, some_windows
from eventcast.engine.engine import Engine, parse_request
from eventcast.forecasters.components.component import Draws
from eventcast.forecasters.ensemble.blend import HINDCASTING
from tests.support.service import serving

ROUNDS, A_ROUND = 7, 20
ROUTE = "/forecast"


def milliseconds(action: Callable[[], object], times: int = 50, clock: Callable = time.process_time) -> float:
    found = []
    for _ in range(times):
        began = clock()
        action()
        found.append(1e3 * (clock() - began))
    return statistics.median(found)


def over_http(bundle: Path, body: dict, yardsticks: dict[str, Callable], device: str) -> dict[str, float]:
    """Medians of interleaved rounds, so that a slow spell of the machine falls on all alike."""
    ids, rounds = count(), []
    with serving(bundle, device=device, threads=1) as server:
        connection = http.client.HTTPConnection("127.0.0.1", server.port)

        def post(number: int) -> None:
            connection.request("POST", ROUTE, orjson.dumps(body | {"id": str(number)}))
            json.loads(connection.getresponse().read())["series"]

        for _ in range(ROUNDS):
            rounds.append({name: milliseconds(action, 1, time.perf_counter) for name, action in yardsticks.items()})
            connection.close()  # it may have timed out meanwhile
            rounds[-1] |= {"miss": milliseconds(lambda: post(next(ids)), A_ROUND, time.perf_counter)}
            rounds[-1] |= {"hit": milliseconds(lambda: post(0), A_ROUND, time.perf_counter)}
    median = {name: statistics.median(entry[name] for entry in rounds) for name in rounds[0]}
    ratios = {f"{slow}_over_{fast}": median[slow] / median[fast] for slow in yardsticks for fast in ("miss", "hit")}
    return {f"{name}_ms": value for name, value in median.items()} | ratios


def by_stage(engine: Engine, body: dict) -> dict[str, float]:
    """The summaries are what is left of an answer: the blend, quantiles, counts, events and their formatting."""
    blended, encoded = engine.model.blended, orjson.dumps(body)
    query = engine.prepare(ROUTE, parse_request(ROUTE, body))
    reply = engine.answer(ROUTE, [query])[0]

    lags = [0, adaptation.lag] if (adaptation := blended.fitted.adaptation) else [0]

    def cut_window():
        timeline = Timeline([query.track], engine.spec)
        origins = timeline.starts[0] + engine.spec.context - 1 - np.array(lags)
        return timeline.windows(origins, np.zeros(len(lags)))

    window = cut_window()
    weighted = [name.split("/") for name in blended.fitted.blend.series | blended.fitted.blend.events]
    stages = {"window": milliseconds(cut_window)}
    for name, component in blended.components.items():
        forecasts = [forecast for owner, forecast in weighted if owner == name]
        own = window if name == HINDCASTING else some_windows(window, [0])
        stages[name] = milliseconds(partial(component.forecasts, own, forecasts, Draws(None, 0)))
    stages["summaries"] = milliseconds(lambda: engine.answer(ROUTE, [query])) - sum(stages.values())
    stages["request"] = milliseconds(lambda: engine.prepare(ROUTE, parse_request(ROUTE, orjson.loads(encoded))))
    stages["json"] = milliseconds(lambda: orjson.dumps(reply))
    return {f"{name}_ms": value for name, value in stages.items()}


def growth(engine: Engine, body: dict) -> dict[str, float]:
    """Time, and peak memory outside ONNX Runtime, at ten times a size over those at the size."""
    values, horizon = body["series"]["values"], engine.spec.horizon // 10 or 1
    rows = engine.spec.context
    event = body["events"][-1]

    def history(times: int) -> dict:
        start = engine.prepare(ROUTE, parse_request(ROUTE, body))
        first = start.clock.write(start.track.grid.times(np.array([rows - rows * times])))[0]
        return {
            "series": {
                "start": first,
                "values": {name: (column * rows)[-rows:] * times for name, column in values.items()},
            }
        }

    sizes = {
        "history": (history(10), history(100)),
        "events": ({"events": [event] * 1000}, {"events": [event] * 10_000}),
        "horizon": ({"horizon": horizon}, {"horizon": min(10 * horizon, engine.spec.horizon)}),
        "samples": ({"samples": 256, "paths": 1}, {"samples": 2560, "paths": 1}),  # only paths need the draws
    }
    ratios = {}
    for name, changes in sizes.items():
        small, large = (cost(engine, body | change) for change in changes)
        ratios |= {f"{name}_time": large[0] / small[0], f"{name}_memory": large[1] / small[1]}
    return ratios


def cost(engine: Engine, body: dict) -> tuple[float, int]:
    taken = milliseconds(lambda: engine.ask(ROUTE, body), 9)
    tracemalloc.start()
    engine.ask(ROUTE, body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak


def without_training(engine: Engine, body: dict) -> dict[str, float]:
    """`auto` on 1,000 hours of one variable, in turns with the bundle's own forecast."""
    auto = Engine("auto")
    values = 50 + 5 * np.sin(np.arange(1000) * np.pi / 12) + np.random.default_rng(0).normal(size=1000).cumsum()
    request = {"step": "1h", "series": {"start": "2024-01-01", "values": {"load": values.tolist()}}}
    actions = (partial(auto.ask, ROUTE, request), partial(engine.ask, ROUTE, body))
    own, trained = np.median([[milliseconds(action, 5) for action in actions] for _ in range(ROUNDS)], axis=0)
    return {"auto_ms": own, "auto_over_trained": own / trained}


def main() -> None:
    bundle = Path(sys.argv[1]) if sys.argv[1:] else demo.BUNDLES[demo.DEFAULT]
    engine = Engine.open(bundle)
    if engine.manifest.format_version < 2:
        sys.exit(f"{bundle} has format 1, whose stages are others; train it again")
    body = engine.example
    query = engine.prepare(ROUTE, parse_request(ROUTE, body))
    distribution = engine.forecaster.predict(Batch(engine.spec, [query.track]), query.options)
    curves = distribution.events.intensity(query.options.resolution, (0.5,)).mean
    yardsticks = {"papers": papers_forecast(engine.spec, len(query.track.events), curves)}
    if deepar := deepar_forecast(engine.spec.context, engine.spec.horizon):
        yardsticks["deepar"] = deepar
    devices = sorted({"cpu", Runtime("auto").device_in_use})
    figures = {device: over_http(bundle, body, yardsticks, device) for device in devices}
    figures |= {"stages": by_stage(engine, body), "ten_times": growth(engine, body)}
    figures["auto"] = without_training(engine, body)
    print(
        json.dumps({part: {k: round(v, 2) for k, v in entries.items()} for part, entries in figures.items()}, indent=1)
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
