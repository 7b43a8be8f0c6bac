"""Read a series and its events and cut every window from them, at several sizes: python benchmarks/reading.py

Each size runs in a process of its own, so that the peak memory is its own. Needs Linux or macOS.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eventcast.data.spec import EventType, Spec, Variable
from eventcast.data.track import track_of
from eventcast.data.windows import Timeline
from eventcast.io import read_dataset

VARIABLES = ("load", "temperature", "pressure")
TYPES = ("alarm", "repair", "start", "stop")
CONTEXT, HORIZON, BATCH = 168, 24, 1024
MOST_BYTES = 2e9
MOST_SLOWDOWN = 1.5  # of the time a row takes, from the smallest size to the largest


def write(folder: Path, rows: int, ids: int) -> None:
    """Minute data with 1% of its rows missing, and an event for every ten rows."""
    rng, plain = np.random.default_rng(0), pyarrow.csv.WriteOptions(quoting_style="none", include_header=False)
    with (folder / "series.csv").open("wb") as series, (folder / "events.csv").open("wb") as events:
        series.write(f"id,time,{','.join(VARIABLES)}\n".encode())
        events.write(b"id,time,type\n")
        for key in range(ids):
            start = np.datetime64("2000-01-01T00:00:00")
            for size in map(len, np.array_split(np.empty(rows // ids, bool), rows // ids // 200_000 + 1)):
                times = start + 60 * np.cumsum(1 + (rng.random(size) < 0.01))
                start, name = times[-1], pa.repeat(f"site-{key}", size)
                values = {variable: rng.normal(100, 20, size).round(2) for variable in VARIABLES}
                pyarrow.csv.write_csv(pa.table({"id": name, "time": times, **values}), series, plain)
                log = pa.table({"id": name, "time": times - 7, "type": rng.choice(TYPES, size)})
                pyarrow.csv.write_csv(log.take(np.arange(0, size, 10)), events, plain)


def measure(folder: Path) -> dict[str, float]:
    started = time.process_time()
    dataset = read_dataset(folder / "series.csv", folder / "events.csv")
    read = time.process_time()
    spec = Spec(
        step=str(dataset.step),
        context=CONTEXT,
        horizon=HORIZON,
        variables=tuple(Variable(name=name, mean=0, spread=1, lowest=0, highest=1) for name in dataset.columns),
        event_types=tuple(EventType(name=name, count=1) for name in dataset.event_types),
    )
    tracks = [track_of(history, spec) for history in dataset.histories]
    timeline, windows = Timeline(tracks, spec), 0
    for start, track in zip(timeline.starts, tracks, strict=True):
        for first in range(0, len(track), BATCH):
            origins = start + np.arange(first, min(first + BATCH, len(track)))
            windows += len(timeline.windows(origins, np.zeros(len(origins))).values)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"read": read - started, "window": time.process_time() - read, "windows": windows, "peak": peak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--ids", type=int, default=1, help="how many series share the rows")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.measure)))
        return
    print("| rows | CSV, MB | read, CPU s | windows | window, CPU s | peak memory, MB |\n" + "|---" * 6 + "|")
    per_row, peak = [], 0.0
    for rows in sorted(options.rows):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), rows, options.ids)
            size = sum(path.stat().st_size for path in Path(folder).iterdir())
            result = json.loads(subprocess.check_output([sys.executable, __file__, "--measure", folder]))
        per_row.append((result["read"] + result["window"]) / rows)
        peak = result["peak"]
        times = f"{result['read']:.1f} | {result['windows']:,} | {result['window']:.1f}"
        print(f"| {rows:,} | {size / 1e6:.0f} | {times} | {peak / 1e6:.0f} |", flush=True)
    print(f"\nA row of the largest size takes {per_row[-1] / per_row[0]:.2f} times as long as one of the smallest.")
    if peak > MOST_BYTES or per_row[-1] > MOST_SLOWDOWN * per_row[0]:
        sys.exit(f"over {MOST_BYTES / 1e9:g} GB, or more than {MOST_SLOWDOWN} times as slow a row")


if __name__ == "__main__":
    main()
