"""Time `dualtpp` forecasts of 250 to 16,000 events, and fail unless the time is linear: python benchmarks/dualtpp.py

The model has the default size. The events grow in two ways: more steps, and more events in each of three steps.
The time runs from a checked request to its reply, on one thread.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from eventcast.engine.engine import Engine, parse_request
from eventcast.io import read_dataset
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import train

SIZES = (250, 500, 1000, 2000, 4000, 8000, 16_000)
RATE, CONTEXT, FEW_STEPS = 100, 6, 3  # events an hour, and steps of an hour
MOST_SLOWDOWN = 1.5  # of the time an event takes, from a forecast of 1,000 to any larger one
START = pd.Timestamp("2024-01-01")


def poisson_log(hours: int, rate: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    offsets = np.sort(rng.uniform(0, hours, round(hours * rate)))
    times = (START + pd.to_timedelta(offsets, unit="h")).floor("ms")
    return pd.DataFrame({"time": times, "type": rng.choice(list("abcdefghijk"), len(times))})


def trained(folder: Path) -> Engine:
    horizon = max(SIZES) // RATE
    options = TrainOptions(family="dualtpp", step="1h", context=CONTEXT, horizon=horizon, model={"epochs": 1})
    return Engine("benchmark", train(read_dataset(None, poisson_log(5 * horizon, RATE)), folder / "model", options))


def timed(engine: Engine, rate: float, horizon: int, repeats: int) -> tuple[int, float]:
    """The events forecast, and the least CPU seconds that it took."""
    log = poisson_log(CONTEXT, rate)
    events = [{"time": at.isoformat(), "type": kind} for at, kind in zip(log.time, log.type, strict=True)]
    body = {"origin": (START + pd.Timedelta(hours=CONTEXT)).isoformat(), "events": events, "horizon": horizon}
    query, seconds = engine.prepare("/forecast", parse_request("/forecast", body)), []
    for _ in range(repeats):
        began = time.process_time()
        (reply,) = engine.answer("/forecast", [query])
        seconds.append(time.process_time() - began)
    return len(reply["events"]), min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        engine = trained(Path(folder))
    shapes = {
        "more steps": [(RATE, round(size / RATE)) for size in SIZES],
        "denser steps": [(size / FEW_STEPS, FEW_STEPS) for size in SIZES],
    }
    slowdowns = []
    for name, requests in shapes.items():
        print(f"{name:<14}{'steps':>6}{'events':>8}{'ms':>8}{'us/event':>10}")
        costs = []
        for rate, horizon in requests:
            events, seconds = timed(engine, rate, horizon, repeats)
            costs.append(seconds / events)
            print(f"{horizon:>20}{events:>8}{1e3 * seconds:>8.1f}{1e6 * costs[-1]:>10.1f}")
        base, *larger = costs[SIZES.index(1000) :]
        slowdowns.append(max(larger) / base)
    print(f"Past 1,000 events, an event takes at most {max(slowdowns):.2f} times as long (limit {MOST_SLOWDOWN}).")
    sys.exit(max(slowdowns) > MOST_SLOWDOWN)


if __name__ == "__main__":
    main()
