"""Probabilistic forecasts from measurements and an event log. The names in `__all__` are the public interface."""

from importlib.metadata import version

from eventcast.errors import BundleError, EventcastError, InputError

__version__ = version("eventcast")
__all__ = ["BundleError", "EventcastError", "InputError", "__version__"]
