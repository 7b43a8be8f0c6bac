"""Eventcast as a model of the `fev` library, to run fev-bench or any other list of fev's tasks.

usage: python benchmarks/fev_adapter.py TASKS.yaml --out RESULTS.csv [--auto] [--preset fast] [--only NAME...]
A task that RESULTS.csv has for the same model and options is not run again. `fev.leaderboard` reads that file.
"""

import argparse
from pathlib import Path
from typing import Any

import fev
import numpy as np
import pandas as pd

import eventcast
from eventcast.arrays import Json

MEDIAN = 0.5
DEFAULTS = {"growth": 1.0, "preset": "default", "max_minutes": 10}
SQUARED_ERRORS = ("MSE", "RMSE", "RMSSE", "RMSLE")  # the mean is their best point forecast, and the median the others'


class EventcastModel(fev.ForecastingModel):
    """Trains on each window's past, unless that is under `growth` times what the last model was trained on.

    With `auto` it trains nothing. `options` are those of `eventcast.train`.
    """

    def __init__(self, auto: bool = False, growth: float = 1.0, **options: Any) -> None:
        super().__init__()
        self.auto = auto
        self.growth = growth
        self.options = options
        self.refused = 0  # forecasts in the last task that Eventcast would not give. Each repeats the last value

    @property
    def label(self) -> str:
        """Its `model_name` in the results, which holds every option that is not the default."""
        if self.auto:
            return "eventcast-auto"
        options = sorted((self.options | {"growth": self.growth}).items())
        return "-".join(["eventcast", *(f"{name}={value}" for name, value in options if value != DEFAULTS.get(name))])

    def _fit_predict(self, task: fev.Task) -> list[dict[str, list[Json]]]:
        self.refused = 0
        model = eventcast.load("auto") if self.auto else None
        trained_on = 0
        predictions = []
        for window in task.iter_windows(num_proc=0):  # no pool, which would fork beside the models' threads
            past, future = _frames(task, window)
            if not self.auto and (model is None or len(past) >= self.growth * trained_on):
                with self._record_training_time():
                    model = self._trained(task, past)
                trained_on = len(past)
            with self._record_inference_time():
                predictions.append(self._predictions(model, task, past, future))
        return predictions

    def _trained(self, task: fev.Task, past: pd.DataFrame) -> eventcast.Model:
        return eventcast.train(
            past,
            id_column=task.id_column,
            time_column=task.timestamp_column,
            horizon=task.horizon,
            covariates=task.known_dynamic_columns,
            past_covariates=task.past_dynamic_columns,
            static=task.static_columns,
            example=False,
            quiet=True,
            **self.options,
        )

    def _predictions(
        self, model: eventcast.Model, task: fev.Task, past: pd.DataFrame, future: pd.DataFrame
    ) -> dict[str, list[Json]]:
        card = model.describe()
        if self.auto:
            card |= {"variables": task.target_columns, "covariates": task.known_dynamic_columns}
        pasts = dict(list(past.groupby(task.id_column, sort=False)))
        futures = dict(list(future.groupby(task.id_column, sort=False)))
        bodies = [_body(task, card, pasts[key], futures[key]) for key in pasts]
        levels = sorted({MEDIAN, *task.quantile_levels})
        forecasts = model.forecast_many(bodies, skip_errors=True, horizon=task.horizon, quantiles=levels)
        answered = iter(forecasts)
        predictions: dict[str, list[Json]] = {name: [] for name in task.target_columns}
        for position, rows in enumerate(pasts.values()):
            variables = {} if position in forecasts.errors else next(answered)["series"]["values"]
            for name in task.target_columns:
                self.refused += name not in variables
                predictions[name].append(_entry(task, variables.get(name) or _last_value(rows[name], task, levels)))
        return predictions


def _frames(task: fev.Task, window: fev.EvaluationWindow) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past, with each id's static columns on all its rows, and what is known of the future."""
    past, future, static = fev.convert_input_data(window, adapter="pandas")
    if static is not None:
        past = past.merge(static, on=task.id_column, how="left")
    return tuple(frame.astype(dict.fromkeys(frame.select_dtypes(bool), float)) for frame in (past, future))


def _body(task: fev.Task, card: Json, past: pd.DataFrame, future: pd.DataFrame) -> Json:
    """The origin is named, so that missing values at the end of the past cannot move it."""

    def table(rows: pd.DataFrame, names: list[str]) -> Json:
        return {"times": rows[task.timestamp_column].tolist(), "values": {name: _cells(rows[name]) for name in names}}

    past = past.tail(card["context"])
    body = {"origin": past[task.timestamp_column].iloc[-1]}
    body["series"] = table(past, [*card["variables"], *card["past_covariates"]])
    if card["covariates"]:
        body["covariates"] = table(pd.concat([past, future]), card["covariates"])
    if card["static"]:
        body["static"] = {name: _cells(past[name])[-1] for name in card["static"]}
    return body


def _cells(column: pd.Series) -> list[float | str | None]:
    return column.astype(object).where(column.notna(), None).tolist()


def _last_value(past: pd.Series, task: fev.Task, levels: list[float]) -> Json:
    values = np.full(task.horizon, past.ffill().fillna(0).iloc[-1], float).tolist()
    return {"mean": values, "quantiles": dict.fromkeys(map(repr, levels), values)}


def _entry(task: fev.Task, variable: Json) -> Json:
    metric = task.eval_metric if isinstance(task.eval_metric, str) else task.eval_metric["name"]
    point = variable["mean"] if metric.upper() in SQUARED_ERRORS else variable["quantiles"][repr(MEDIAN)]
    return {"predictions": point} | {str(level): variable["quantiles"][repr(level)] for level in task.quantile_levels}


def evaluate(model: EventcastModel, task: fev.Task) -> Json:
    predictions = model.fit_predict(task)
    return task.evaluation_summary(
        predictions,
        model_name=model.label,
        training_time_s=model.training_time,
        inference_time_s=model.inference_time,
        extra_info={"eventcast_version": eventcast.__version__, "refused_forecasts": model.refused},
    )


def _key(result: Json) -> tuple[str, ...]:
    """What fev tells results apart by, as a CSV file holds it."""
    cells = (result.get(column) for column in ("model_name", "task_name", *fev.analysis.TASK_DEF_COLUMNS))
    return tuple("" if cell is None else str(cell) for cell in cells)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", help="a path or an address of fev's YAML, such as its benchmarks/fev_bench/tasks.yaml")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the tasks of these names")
    parser.add_argument("--auto", action="store_true", help="the model that needs no training")
    parser.add_argument("--growth", type=float, help="train again only when the past has grown so much")
    parser.add_argument("--preset", choices=("fast", "default", "paper"))
    parser.add_argument("--max-minutes", type=float, help="for each training")
    parser.set_defaults(**DEFAULTS)
    arguments = parser.parse_args(argv)
    tasks = fev.Benchmark.from_yaml(arguments.tasks).tasks
    if unknown := set(arguments.only or ()) - {task.task_name for task in tasks}:
        parser.error(f"no task is called {', '.join(sorted(unknown))}")
    model = EventcastModel(arguments.auto, arguments.growth, preset=arguments.preset, max_minutes=arguments.max_minutes)
    results = []
    if arguments.out.exists():
        results = pd.read_csv(arguments.out, dtype=str, keep_default_na=False).to_dict("records")
    done = set(map(_key, results))
    for task in tasks:
        if arguments.only and task.task_name not in arguments.only:
            continue
        if _key(task.to_dict() | {"model_name": model.label}) in done:
            print(f"{task.task_name}: {arguments.out} already has it for {model.label}", flush=True)
            continue
        try:
            results.append(evaluate(model, task))
        except eventcast.InputError as error:  # fev's leaderboard has its own rule for a missing task
            print(f"{task.task_name}: not trained: {error}", flush=True)
            continue
        pd.DataFrame(results, dtype=object).to_csv(arguments.out, index=False)
        print(f"{task.task_name}: {results[-1]['test_error']:.4f}", flush=True)


if __name__ == "__main__":
    main()
