"""CRPS, RMSE, coverage and calibration of forecast series."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.evaluation.predictions import CRPS_LEVELS, LEVELS, SeriesForecast
from eventcast.evaluation.scores.tally import Line, Statistic, Sums

_GRID = np.array(CRPS_LEVELS)
_GRID_ROWS = [LEVELS.index(level) for level in CRPS_LEVELS]


class SeriesTally:
    def __init__(self, names: tuple[str, ...], horizon: int) -> None:
        self._names = names
        self._sums = Sums()
        self._crps_by_step = np.zeros((len(names), horizon))
        self._observed_by_step = np.zeros((len(names), horizon))

    def add(self, truth: Floats, forecast: SeriesForecast, scales: Floats) -> None:
        """`truth` is [V, H], and NaN where missing. `scales`, [V], are the sizes of this id's errors so far."""
        observed = ~np.isnan(truth)
        errors = truth - forecast.quantiles[_GRID_ROWS]
        losses = np.where(observed, crps(errors), 0)
        low = forecast.quantiles[LEVELS.index(0.1)]
        high = forecast.quantiles[LEVELS.index(0.9)]
        totals = {
            "crps": losses.sum(1),
            "rmse": np.nansum((truth - forecast.mean) ** 2, 1),
            "cover80": ((low <= truth) & (truth <= high)).sum(1),
        }
        below = (errors <= 0).sum(2)
        counts = observed.sum(1)
        for index, name in enumerate(self._names):
            for score, values in totals.items():
                self._sums.add(f"{score}/{name}", (values[index], counts[index]))
            self._sums.add(f"calibration_r2/{name}", np.append(below[:, index], counts[index]))
            if 0 < scales[index] < np.inf:
                self._sums.add(f"scaled_crps/{name}", (totals["crps"][index] / scales[index], counts[index]))
            else:  # a past that is constant, or one value long, has no scale
                self._sums.add(f"scaled_crps/{name}", (0, 0))
        self._crps_by_step += losses
        self._observed_by_step += observed

    def statistics(self) -> dict[str, Statistic]:
        sums = self._sums
        statistics: dict[str, Statistic] = {}
        for name in self._names:
            statistics |= {
                f"crps/{name}": sums.ratio(f"crps/{name}"),
                f"scaled_crps/{name}": sums.ratio(f"scaled_crps/{name}"),
                f"rmse/{name}": sums.statistic(f"rmse/{name}", lambda totals: np.sqrt(totals[:, 0] / totals[:, 1])),
                f"cover80/{name}": sums.ratio(f"cover80/{name}"),
                f"calibration_r2/{name}": sums.statistic(f"calibration_r2/{name}", _calibration_r2),
            }
        return statistics

    def calibration(self, name: str) -> Line:
        totals = self._sums.table(f"calibration_r2/{name}").sum(0)
        return (_GRID, totals[:-1] / totals[-1]) if totals[-1] else (np.empty(0), np.empty(0))

    def crps_by_step(self, name: str) -> Line:
        index = self._names.index(name)
        steps = np.flatnonzero(self._observed_by_step[index])
        return steps + 1.0, self._crps_by_step[index, steps] / self._observed_by_step[index, steps]


def series_crps(truth: Floats, forecast: SeriesForecast) -> Floats:
    return crps(truth - forecast.quantiles[_GRID_ROWS])


def crps(errors: Floats) -> Floats:
    """Twice the mean pinball loss. `errors` are [Q, ...]: the truth less each quantile at CRPS_LEVELS."""
    by_level = np.moveaxis(errors, 0, -1)
    return np.asarray(2 * np.maximum(_GRID * by_level, (_GRID - 1) * by_level).mean(-1))


def _calibration_r2(totals: Floats) -> Floats:
    misses = totals[:, :-1] / totals[:, -1:] - _GRID
    r2: Floats = 1 - (misses**2).mean(1) / _GRID.var()
    return r2
