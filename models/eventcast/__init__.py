"""Probabilistic forecasts from measurements and an event log. The names in `__all__` are the public interface."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from eventcast.errors import (
    AuthenticationError,
    BundleError,
    EventcastError,
    InputError,
    RefusedError,
    ServiceError,
    UnavailableError,
)

# ONNX Runtime reports to its maker unless this is set before it is imported; its own switch comes too late.
if not os.environ.get("ORT_DISABLE_TELEMETRY"):
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.2.0"
__all__ = [
    "Anomalies",
    "AuthenticationError",
    "Backtest",
    "BundleError",
    "Client",
    "Comparison",
    "EventcastError",
    "Forecast",
    "Forecasts",
    "InputError",
    "Model",
    "NextEvent",
    "RefusedError",
    "ServiceError",
    "Sql",
    "Totals",
    "UnavailableError",
    "Update",
    "__version__",
    "load",
    "train",
    "update",
]

if TYPE_CHECKING:
    from eventcast.api.client import Client
    from eventcast.api.model import Model, load
    from eventcast.api.results import Anomalies, Backtest, Comparison, Forecast, Forecasts, NextEvent, Totals
    from eventcast.api.training import Update, train, update
    from eventcast.io import Sql
else:
    # Imported on first use: they bring pandas, httpx or ONNX Runtime, which `eventcast --help` should not wait for.
    _LAZY = {"Client": "client", "Model": "model", "load": "model", "Sql": "tables"}
    _LAZY |= dict.fromkeys(("Update", "train", "update"), "training")
    _LAZY |= dict.fromkeys(("Anomalies", "Backtest", "Comparison", "Forecast", "Forecasts", "NextEvent"), "results")
    _LAZY["Totals"] = "results"

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module 'eventcast' has no attribute {name!r}")
        return getattr(import_module(f"eventcast.api.{_LAZY[name]}"), name)

    def __dir__():
        return __all__
