"""What the calls return: the route's reply as a dict, which can also lay itself out as frames."""

import io
import math
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from eventcast.api.exports import Exportable, labelled, of_different_ids
from eventcast.api.frames import (
    PARTS,
    Table,
    anomalies_frame,
    forecast_frame,
    next_event_frame,
    totals_frame,
    with_datetimes,
)
from eventcast.arrays import Json
from eventcast.errors import EventcastError, InputError
from eventcast.plots.sent import Sent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT_WIDTH = 110


class _Reply(dict[str, Any], Exportable):
    def __init__(self, reply: Json, timezone: str | None = None) -> None:
        super().__init__(reply)
        self._timezone = timezone

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _labelled(self) -> list[Table]:
        frame = self.to_frame()
        if self.get("id") is not None and "id" not in frame:
            frame.insert(0, "id", self["id"])
        return [labelled(frame, [self], self._timezone)]


class Forecast(_Reply):
    """The reply of /forecast."""

    _sent: Sent | None = None

    def __init__(self, reply: Json, timezone: str | None = None, sent: Sent | None = None) -> None:
        super().__init__(reply, timezone)
        self._sent = sent

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The forecast on its history, with any explanation, as a matplotlib figure.

        With `path`, it is also saved as .png, .svg or .pdf.
        """
        from eventcast.plots.fonts import fit_fonts
        from eventcast.plots.forecast import forecast_figure
        from eventcast.plots.style import save

        if self._sent is None:
            raise InputError("only a forecast that `forecast` or `forecast_many` returned knows the history to draw")
        figure = forecast_figure(*self._sent.unpack(self), self)
        if notice := (fit_fonts(figure) if path is None else save(figure, Path(path).expanduser())):
            warnings.warn(notice.message, stacklevel=2)
        return figure

    def to_frame(self, part: str | None = None) -> pd.DataFrame:
        """A tidy frame of every number, or of one part: series, span, scenario, intensity, count, event..."""
        return Forecasts([self]).to_frame(part)


class Forecasts(list[Forecast], Exportable):
    """Forecasts in the order asked for. `errors` has, by position in that order, those that were skipped."""

    def __init__(self, forecasts: Iterable[Forecast] = ()) -> None:
        super().__init__(forecasts)
        self.errors: dict[int, EventcastError] = {}

    def to_frame(self, part: str | None = None) -> pd.DataFrame:
        """As `Forecast.to_frame`, for all ids at once."""
        if part is not None and part not in PARTS:
            raise ValueError(f"part must be one of {', '.join(PARTS)}; found {part!r}")
        return with_datetimes(forecast_frame(self, part), self[0]._timezone if self else None)

    def _labelled(self) -> list[Table]:
        return [labelled(Forecasts(run).to_frame(), run, run[0]._timezone) for run in of_different_ids(self)]


class Comparison(Forecasts):
    """The forecast of each id, with its `scenarios`."""

    def __init__(self, by: Sequence[str] = (), labels: Sequence[Json] = ()) -> None:
        super().__init__()
        self._by, self._labels = list(by), labels

    def to_frame(self, part: str | None = "scenario_total") -> pd.DataFrame:
        """The differences: `scenario` by step, `scenario_total` over the horizon, or `scenario_count` for events.

        If `compare` was given `by`, a row is the sum of the mean differences of a group's ids.
        """
        frame = super().to_frame(part)
        if not self._by or frame.empty or not (part or "").startswith("scenario"):
            return frame
        labels = pd.DataFrame(list(self._labels), [reply["id"] for reply in self])
        frame[self._by] = labels.loc[frame.get("id", [None] * len(frame))].to_numpy()
        keys = [*self._by, "scenario", "name", "time"]
        return frame.groupby(keys, dropna=False, as_index=False).agg(mean=("mean", "sum"))


class Totals(_Reply):
    """The reply of /forecast/totals."""

    def to_frame(self, part: str | None = None) -> pd.DataFrame:
        """The part `series`, `span` or `count`, or all three. A grouping column is null where it is summed over."""
        if part not in (None, "series", "span", "count"):
            raise ValueError(f"part must be one of series, span, count; found {part!r}")
        return with_datetimes(totals_frame(self, part), self._timezone)


class NextEvent(_Reply):
    """The reply of /next-event."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each type and time."""
        return with_datetimes(next_event_frame(self), self._timezone)


class Anomalies(_Reply):
    """The reply of /anomalies."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each event, or for each variable and step of a series."""
        return with_datetimes(anomalies_frame(self), self._timezone)


class Backtest(dict[str, Any]):
    """A backtest's summary, as `eventcast backtest --json` writes it. It prints as that command does."""

    rows: pd.DataFrame | None = None  # every scored row, if they were asked for

    def __repr__(self) -> str:
        from rich.console import Console

        from eventcast.evaluation.terminal import print_summary

        text = io.StringIO()
        print_summary(self, Console(file=text, width=_TEXT_WIDTH, force_jupyter=False, color_system=None), "Backtest")
        return text.getvalue()

    def to_frame(self, part: str = "score", *, by: str | None = None) -> pd.DataFrame:
        """A row for each score and variable, beside the baseline's and then any rival's; with `by`, for each group.

        `low` and `high` bound the difference. The part `alert` has a row for each type and chance in `alert=`.
        """
        if part == "alert" and "alerts" in self:
            types = self["alerts"]["types"].items()
            frame = pd.DataFrame([{"type": name} | score for name, scores in types for score in scores])
            return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))
        if part != "score":
            raise ValueError(f"part must be score, or alert for a backtest with alert=; found {part!r}")
        if by is not None and by not in self.get("by", {}):
            raise InputError(f"this backtest was not split by {by!r}; run it with by={by!r}")
        whole = {"scores": self["scores"], "against": self.get("against", {}).get("scores", {})}
        groups: Json = {"": whole} if by is None else self["by"][by]
        entries: list[tuple[str, str, Json]] = [
            (label, key, entry)
            for label, group in groups.items()
            for side in group.values()
            for key, entry in side.items()
        ]
        rows: list[Json] = []
        for label, key, entry in entries:
            score, _, variable = key.partition("/")
            baseline = entry["baseline"]
            low, high = baseline["interval"] or (math.nan, math.nan)
            row = {"score": score, "name": variable or None, "model": entry["model"], "baseline": baseline["value"]}
            row |= {"against": baseline["name"], "difference": baseline["difference"], "low": low, "high": high}
            row["verdict"] = baseline["verdict"]
            row["without_events"] = entry["without_events"]["value"] if entry["without_events"] else math.nan
            rows.append(row if by is None else {by: label} | row)
        return pd.DataFrame(rows)
