"""What a backtest is asked to cover, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd

from eventcast.arrays import Ints, Json
from eventcast.data.dataset import Dataset
from eventcast.errors import InputError, Notice
from eventcast.evaluation.scores.tally import Line, Statistic

Progress = Callable[[int, int], None]  # done, of how many
MODEL = "model"
WITHHELD = "events withheld"


class NothingToScoreError(InputError):
    """The period holds no window, or none that the model accepts."""


@dataclass(frozen=True)
class Plan:
    """Of history i, what happens after `starts[i]` is scored, up to and including `until`. None sets no bound."""

    starts: list[int | None]
    until: int | None = None
    stride: int | None = None  # None spreads as many windows as `effort` allows
    effort: float = 1.0  # a share of the default number of windows
    deadline: float | None = None  # by `time.monotonic`; windows that it leaves no time for are not scored
    progress: Progress = lambda _done, _total: None
    alerts: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by event type, the chances to alert at
    origins: Mapping[str, Ints] | None = None  # by id, the only ones to use; of a next-event model, the events' times
    horizon: int | None = None  # at most
    levels: tuple[float, ...] = ()  # more quantiles for the rows
    keeps_rows: bool = False
    spans: Sequence[Json] = ()  # as a request has them
    totals_by: Sequence[Sequence[str]] = ()  # groupings
    brief: bool = False  # no scores with the events withheld, and none of anomalies


class Rival(Protocol):
    """Forecasts to compare the model's with."""

    @property
    def name(self) -> str: ...

    def narrowed(self, plan: Plan) -> Plan:
        """To what it can be compared on."""

    def training_ends(self, dataset: Dataset) -> list[int | None]: ...

    def joined(self, rows: pd.DataFrame, plan: Plan, horizon: int | None) -> tuple[pd.DataFrame, list[Notice]]:
        """The model's rows, with its own columns beside them."""


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: dict[str, Line]  # by forecaster
    diagonal: bool = True
    joined: bool = True


@dataclass(frozen=True)
class Outcome:
    scores: Json
    origins: list[tuple[int, int]]  # each window's history and instant, in the order they were scored
    end: int  # the last instant scored
    horizon: int | None  # None where a window is one event
    stride: int | None
    charts: list[Chart]
    notices: list[Notice]
    statistics: dict[str, Statistic] = field(default_factory=dict)  # the model's, to compare with another's
    rows: pd.DataFrame | None = None  # see rows.py
