"""Scores kept in a form that can be resampled."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eventcast.arrays import Floats

# From [R, W], how often each of R resamples holds each window, to the [R] scores; NaN where there is none.
Statistic = Callable[[Floats], Floats]
Line = tuple[Floats, Floats]


@dataclass(frozen=True)
class Score:
    """`best` is a direction or a target. Wins are claimed only on `headline` scores, and losses named on all."""

    title: str
    best: Literal["lower", "higher"] | float
    headline: bool = False
    # Judged by the log of its ratio to the other's. A few very bad days for one side then do not hide that it lost.
    by_ratio: bool = False

    def merit(self, values: Floats) -> Floats:
        if isinstance(self.best, float):
            return np.asarray(-np.abs(values - self.best))
        return values if self.best == "higher" else -values


NEXT_EVENTS = (1, 2, 3)
SCORES = {
    "crps": Score("CRPS", "lower", headline=True),
    "scaled_crps": Score("scaled CRPS", "lower", headline=True, by_ratio=True),
    # For forecasts from elsewhere, which have a few quantiles or a bare number.
    "quantile_loss": Score("quantile loss", "lower", headline=True),
    "scaled_quantile_loss": Score("scaled quantile loss", "lower", headline=True, by_ratio=True),
    "mae": Score("MAE", "lower", headline=True),
    "scaled_mae": Score("scaled MAE", "lower", headline=True, by_ratio=True),
    "step_rmse": Score("RMSE of a step's count", "lower", headline=True),
    "rmse": Score("RMSE", "lower"),
    "cover80": Score("80% cover", 0.8),
    "calibration_r2": Score("calib. R²", "higher"),
    "span_crps": Score("span CRPS", "lower"),
    "span_cover80": Score("span 80% cover", 0.8),
    "total_crps": Score("total CRPS", "lower"),
    "total_cover80": Score("total 80% cover", 0.8),
    "log_likelihood": Score("log-likelihood", "higher", headline=True),
    "scaled_log_likelihood": Score("scaled log-likelihood", "higher", headline=True),
    "event_ap": Score("average precision", "higher", headline=True),
    **{f"timing_error_{count}": Score(f"timing error, next {count}", "lower") for count in NEXT_EVENTS},
    **{f"type_accuracy_{count}": Score(f"type accuracy, next {count}", "higher") for count in NEXT_EVENTS},
    "wasserstein": Score("Wasserstein distance", "lower", headline=True),
    "scaled_wasserstein": Score("scaled Wasserstein distance", "lower", headline=True, by_ratio=True),
    "count_mae": Score("count error", "lower", headline=True),
    "scaled_count_mae": Score("scaled count error", "lower", headline=True, by_ratio=True),
    "bleu": Score("BLEU", "higher"),
    "count_crps": Score("counts' CRPS", "lower"),
    "count_cover80": Score("counts' 80% cover", 0.8),
    "any_brier": Score("Brier, at least one", "lower"),
    "window_brier": Score("Brier, windows", "lower"),
    "window_calibration": Score("calib. error, windows", "lower"),
    "accuracy": Score("accuracy", "higher", headline=True),
    "log_loss": Score("log loss", "lower", headline=True),
    "time_error": Score("Time-Error", "lower"),
    "auroc_categorical": Score("AUROC, categorical", "higher"),
    "aupr_categorical": Score("AUPR, categorical", "higher"),
    "auroc_distributional": Score("AUROC, distributional", "higher"),
    "aupr_distributional": Score("AUPR, distributional", "higher"),
}


def score_and_variable(key: str) -> tuple[Score, str]:
    """Keys are written `event_ap`, or `crps/load`."""
    name, _, variable = key.partition("/")
    return SCORES[name], variable


def unscaled(key: str) -> str:
    """The key of the same score in the data's own units."""
    return key.removeprefix("scaled_")


class Sums:
    """Named rows of numbers, one of each name for every window."""

    def __init__(self) -> None:
        self._rows: dict[str, list[ArrayLike]] = defaultdict(list)

    def add(self, name: str, row: ArrayLike) -> None:
        self._rows[name].append(row)

    def table(self, name: str) -> Floats:
        return np.array(self._rows[name], float)

    def statistic(self, name: str, of_totals: Callable[[Floats], Floats]) -> Statistic:
        table = self.table(name)
        return lambda weights: of_totals(weights @ table)

    def ratio(self, name: str) -> Statistic:
        """For rows of a total and a count."""
        return self.statistic(name, lambda totals: totals[:, 0] / totals[:, 1])
