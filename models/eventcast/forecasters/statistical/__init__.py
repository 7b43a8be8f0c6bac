"""Forecasters that are fitted to each series by itself, at the time of asking. They need no training.

A series is transformed, then split into seasons, the regressors' effects and a remainder. The forecasters share
that split, and differ in how they continue it.
"""

from eventcast.forecasters.statistical.fit import BLEND, forecast_each
from eventcast.forecasters.statistical.forecasters import FORECASTERS
from eventcast.forecasters.statistical.settings import CURRENT, LocalSettings
from eventcast.forecasters.statistical.windows import SeriesWindows

__all__ = ["BLEND", "CURRENT", "FORECASTERS", "LocalSettings", "SeriesWindows", "forecast_each"]
