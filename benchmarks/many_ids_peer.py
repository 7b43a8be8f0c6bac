"""MLForecast with LightGBM on the files of many_ids.py, which runs this: a model for each quantile.

usage: python benchmarks/many_ids_peer.py train|csv FOLDER HORIZON
It forecasts the series only, recursively, and is told the price and the promotions ahead. It has one thread, since
idle ones spin and would be counted.
"""

import pickle
import sys
from pathlib import Path

import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from mlforecast.target_transforms import LocalStandardScaler

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past, and what is known of the future."""
    table = pd.read_csv(folder / "series.csv", parse_dates=["time"], engine="pyarrow")
    if (folder / "events.csv").exists():
        events = pd.read_csv(folder / "events.csv", parse_dates=["time"], engine="pyarrow")
        promotions = events.loc[events["type"] == "promotion", ["id", "time"]].assign(promotion=1.0)
        table = table.merge(promotions, how="left").fillna({"promotion": 0.0})
    known = table["sales"].notna()
    return table[known], table[~known].drop(columns="sales")


def train(folder: Path) -> None:
    models = {str(level): LGBMRegressor(objective="quantile", alpha=level, n_jobs=1, verbose=-1) for level in LEVELS}
    forecaster = MLForecast(
        models,
        freq="D",
        lags=[1, 2, 3, 7, 14, 21, 28],
        lag_transforms={1: [RollingMean(7), RollingMean(28)]},
        date_features=["dayofweek"],
        target_transforms=[LocalStandardScaler()],
    )
    forecaster.fit(read(folder)[0], id_col="id", time_col="time", target_col="sales", static_features=[])
    (folder / "peer.pickle").write_bytes(pickle.dumps(forecaster))


def forecast(folder: Path, horizon: int) -> None:
    forecaster = pickle.loads((folder / "peer.pickle").read_bytes())
    past, future = read(folder)
    bands = forecaster.predict(horizon, new_df=past, X_df=future if len(future) else None)
    bands.to_csv(folder / "peer.csv", index=False)


if __name__ == "__main__":
    train(Path(sys.argv[2])) if sys.argv[1] == "train" else forecast(Path(sys.argv[2]), int(sys.argv[3]))
