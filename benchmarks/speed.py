"""A forecast's cost beside the papers' inference and DeepAR, by stage, and as its inputs grow. One thread each.

usage: python benchmarks/speed.py [BUNDLE]    (an rnn-ode model with a series; the demo by default)
DeepAR needs `pip install gluonts`. Where CUDA works, the service is timed on it too.
"""

import http.client
import json
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np
import orjson
import torch
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.plain import deepar_forecast, papers_forecast
from eventcast import demo
from eventcast.engine import Engine, parse_request
from eventcast.families.cvae.inputs import graph_feed, model_inputs, noise_for
from eventcast.families.cvae.scaling import scaled
from eventcast.families.cvae.windows import Timeline
from eventcast.runtime import Runtime
from tests.support.service import serving

ROUNDS, A_ROUND = 7, 20
ROUTE = "/forecast"


def milliseconds(action: Callable[[], object], times: int = 50) -> float:
    found = []
    for _ in range(times):
        began = time.perf_counter()
        action()
        found.append(1e3 * (time.perf_counter() - began))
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
            rounds.append({name: milliseconds(action, 1) for name, action in yardsticks.items()})
            connection.close()  # it may have timed out meanwhile
            rounds[-1] |= {"miss": milliseconds(lambda: post(next(ids)), A_ROUND)}
            rounds[-1] |= {"hit": milliseconds(lambda: post(0), A_ROUND)}
    median = {name: statistics.median(entry[name] for entry in rounds) for name in rounds[0]}
    ratios = {f"{slow}_over_{fast}": median[slow] / median[fast] for slow in yardsticks for fast in ("miss", "hit")}
    return {f"{name}_ms": value for name, value in median.items()} | ratios


def by_stage(engine: Engine, body: dict) -> dict[str, float]:
    predictor, design = engine.predictor, engine.predictor.design
    query = engine.prepare(ROUTE, parse_request(ROUTE, body))

    def feed() -> dict:
        windows = windows_of(engine, query)
        inputs = model_inputs(windows, scaled(windows.past_values, design), design)
        return graph_feed(inputs, noise_for(design, design.settings.samples, [0]))

    ready, reply = feed(), engine.answer(ROUTE, [query])[0]
    stages = {
        "request": milliseconds(lambda: engine.prepare(ROUTE, parse_request(ROUTE, orjson.loads(orjson.dumps(body))))),
        "features": milliseconds(feed),
        "graph": milliseconds(lambda: predictor._graph.run(ready)),
        "json": milliseconds(lambda: orjson.dumps(reply)),
    }
    stages["summaries"] = milliseconds(lambda: engine.answer(ROUTE, [query])) - stages["features"] - stages["graph"]
    return {f"{name}_ms": value for name, value in stages.items()} | decoder_efficiency(engine, ready)


def decoder_efficiency(engine: Engine, feed: dict) -> dict[str, float]:
    """From what more series draws cost in the graph, which is the series decoder's work alone."""
    design = engine.predictor.design
    settings, variables = design.settings, len(design.spec.variables)
    noise = noise_for(design, 3 * settings.samples, [0])
    more = feed | {"series_latent": noise.series_latent, "series_noise": noise.series_noise}
    extra = milliseconds(lambda: engine.predictor._graph.run(more)) - milliseconds(
        lambda: engine.predictor._graph.run(feed)
    )
    width, embedding = settings.width, settings.embedding
    products = 2 * variables * embedding + 3 * width * (embedding + width) + width * (width + 3 * variables)
    decoder = 2 * products * design.spec.horizon * 2 * settings.samples / extra / 1e6
    square = torch.randn(1500, 1500)
    peak = 2 * 1500**3 / milliseconds(lambda: square @ square, 5) / 1e6
    return {"decoder_gflops": decoder, "peak_gflops": peak, "decoder_share_of_peak": decoder / peak}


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
        "samples": ({"samples": 256}, {"samples": 2560}),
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


def windows_of(engine: Engine, query):
    timeline = Timeline([query.track], engine.spec)
    return timeline.windows(timeline.starts + engine.spec.context - 1)


def main() -> None:
    bundle = Path(sys.argv[1]) if sys.argv[1:] else demo.BUNDLES[demo.DEFAULT]
    engine = Engine.open(bundle)
    body, predictor = engine.example, engine.predictor
    windows = windows_of(engine, engine.prepare(ROUTE, parse_request(ROUTE, body)))
    curves = predictor.outlook.cells(predictor.run(windows, 128, [0])[1][0]).mean(0)
    yardsticks = {"papers": papers_forecast(predictor.design, windows, curves)}
    if deepar := deepar_forecast(engine.spec.context, engine.spec.horizon):
        yardsticks["deepar"] = deepar
    devices = sorted({"cpu", Runtime("auto").device_in_use})
    figures = {device: over_http(bundle, body, yardsticks, device) for device in devices}
    figures |= {"stages": by_stage(engine, body), "ten_times": growth(engine, body)}
    print(
        json.dumps({part: {k: round(v, 2) for k, v in entries.items()} for part, entries in figures.items()}, indent=1)
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
