"""Probabilistic forecasts from measurements and an event log. The names in `__all__` are the public interface."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from eventcast.errors import BundleError, EventcastError, InputError
from eventcast.interface.failures import AuthenticationError, RefusedError, ServiceError, UnavailableError

__version__ = version("eventcast")
__all__ = [
    "Anomalies",
    "AuthenticationError",
    "BundleError",
    "Client",
    "EventcastError",
    "Forecast",
    "Forecasts",
    "InputError",
    "Model",
    "NextEvent",
    "RefusedError",
    "ServiceError",
    "UnavailableError",
    "__version__",
    "load",
]

if TYPE_CHECKING:
    from eventcast.interface.client import Client
    from eventcast.interface.model import Model, load
    from eventcast.interface.results import Anomalies, Forecast, Forecasts, NextEvent
else:
    # Imported on first use: they bring pandas, httpx or ONNX Runtime, which `eventcast --help` should not wait for.
    _LAZY = {"Client": "client", "Model": "model", "load": "model"}
    _LAZY |= dict.fromkeys(("Anomalies", "Forecast", "Forecasts", "NextEvent"), "results")

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module 'eventcast' has no attribute {name!r}")
        return getattr(import_module(f"eventcast.interface.{_LAZY[name]}"), name)

    def __dir__():
        return __all__
