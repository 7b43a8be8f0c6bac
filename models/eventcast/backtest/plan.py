"""What a backtest is asked to cover, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from eventcast.arrays import Json
from eventcast.backtest.scores.tally import Line
from eventcast.errors import InputError

Progress = Callable[[int, int], None]  # done, of how many
MODEL, WITHHELD = "model", "events withheld"


class NothingToScoreError(InputError):
    """The period holds no window, or none that the model accepts."""


@dataclass(frozen=True)
class Plan:
    """Of history i, what happens after `starts[i]` is scored, up to and including `until`. None sets no bound."""

    starts: list[int | None]
    until: int | None = None
    stride: int | None = None  # None spreads as many windows as `effort` allows
    effort: float = 1.0  # a share of the usual number of windows
    progress: Progress = lambda _done, _total: None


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
    origins: list[tuple[int, int]]  # each window's history and instant, in time order
    end: int  # the last instant scored
    horizon: int | None  # None where a window is one event
    stride: int | None
    charts: list[Chart]
    examples: list[tuple[int, Json]] = field(default_factory=list)  # some histories, with a reply each
