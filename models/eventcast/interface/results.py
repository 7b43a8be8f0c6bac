"""What the calls return: the route's reply as a dict, which can also lay itself out as frames."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from eventcast.arrays import Json
from eventcast.errors import EventcastError
from eventcast.frames import PARTS, anomalies_frame, forecast_frame, next_event_frame, with_datetimes


class _Reply(dict[str, Any]):
    def __init__(self, reply: Json, timezone: str | None = None) -> None:
        super().__init__(reply)
        self._timezone = timezone


class Forecast(_Reply):
    """The reply of /forecast."""

    def to_frame(self, part: str | None = None) -> pd.DataFrame:
        """A tidy frame of every number, or of one part: series, intensity, count, event, path, exceedance..."""
        return Forecasts([self]).to_frame(part)


class Forecasts(list[Forecast]):
    """Forecasts in the order asked for. `errors` has, by position in that order, those that were skipped."""

    def __init__(self, forecasts: Iterable[Forecast] = ()) -> None:
        super().__init__(forecasts)
        self.errors: dict[int, EventcastError] = {}

    def to_frame(self, part: str | None = None) -> pd.DataFrame:
        """As `Forecast.to_frame`, for all ids at once."""
        if part is not None and part not in PARTS:
            raise ValueError(f"part must be one of {', '.join(PARTS)}; found {part!r}")
        return with_datetimes(forecast_frame(self, part), self[0]._timezone if self else None)


class NextEvent(_Reply):
    """The reply of /next-event."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each type and time."""
        return with_datetimes(next_event_frame(self), self._timezone)


class Anomalies(_Reply):
    """The reply of /anomalies."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each event."""
        return with_datetimes(anomalies_frame(self), self._timezone)
