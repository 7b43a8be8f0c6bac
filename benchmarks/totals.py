"""The CPU time of totals over many ids, beside that of their plain forecasts. Both include reading the frame.

usage: python benchmarks/totals.py [IDS]

The data is that of many_ids.py, with 10 regions of 10 towns each. The model is the default one, trained on 1,000 ids.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from many_ids import write_data

import eventcast

BY = [[], ["region"], ["region", "town"], ["id"]]


def main(ids: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder), "series", ids)
        series = pd.read_csv(Path(folder, "series.csv"), parse_dates=["time"])
    number = series["id"].str.removeprefix("sku").astype(int)
    model = eventcast.train(series[number < 1000], quiet=True)
    grouped = series.assign(region=number % 10, town=number % 100)
    calls = {
        "forecast_many": lambda: model.forecast_many(series, workers=1),
        "totals": lambda: model.totals(grouped, by=BY, spans=[{"statistic": "sum"}], workers=1),
    }
    seconds = {}
    for name, call in calls.items():
        began = time.process_time()
        call()
        seconds[name] = round(time.process_time() - began, 1)
    print(json.dumps(seconds | {"ratio": round(seconds["totals"] / seconds["forecast_many"], 2)}))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
