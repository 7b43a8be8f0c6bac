"""CRPS, RMSE, coverage and calibration of forecast series."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.backtest.outlook import CRPS_LEVELS, LEVELS, SeriesOutlook
from eventcast.backtest.scores.tally import Line, Statistic, Sums

_GRID = np.array(CRPS_LEVELS)
_GRID_ROWS = [LEVELS.index(level) for level in CRPS_LEVELS]


class SeriesTally:
    def __init__(self, names: tuple[str, ...], horizon: int) -> None:
        self._names, self._sums = names, Sums()
        self._crps_by_step, self._seen_by_step = np.zeros((2, len(names), horizon))

    def add(self, truth: Floats, said: SeriesOutlook) -> None:
        """`truth` is [V, H], and NaN where missing."""
        seen, levels = ~np.isnan(truth), _GRID[:, None, None]
        errors = truth - said.quantiles[_GRID_ROWS]
        crps = np.where(seen, 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(0), 0)
        low, high = said.quantiles[[LEVELS.index(0.1), LEVELS.index(0.9)]]
        totals = {
            "crps": crps.sum(1),
            "rmse": np.nansum((truth - said.mean) ** 2, 1),
            "cover80": ((low <= truth) & (truth <= high)).sum(1),
        }
        below, counts = (errors <= 0).sum(2), seen.sum(1)
        for index, name in enumerate(self._names):
            for score, values in totals.items():
                self._sums.add(f"{score}/{name}", (values[index], counts[index]))
            self._sums.add(f"calibration_r2/{name}", np.append(below[:, index], counts[index]))
        self._crps_by_step += crps
        self._seen_by_step += seen

    def statistics(self) -> dict[str, Statistic]:
        sums = self._sums
        statistics: dict[str, Statistic] = {}
        for name in self._names:
            statistics |= {
                f"crps/{name}": sums.ratio(f"crps/{name}"),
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
        steps = np.flatnonzero(self._seen_by_step[index])
        return steps + 1.0, self._crps_by_step[index, steps] / self._seen_by_step[index, steps]


def _calibration_r2(totals: Floats) -> Floats:
    misses = totals[:, :-1] / totals[:, -1:] - _GRID
    r2: Floats = 1 - (misses**2).mean(1) / _GRID.var()
    return r2
