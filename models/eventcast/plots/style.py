"""The look that all plots share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from eventcast.arrays import Array, Ints
from eventcast.errors import InputError, quoted
from eventcast.history.clock import SECOND, Clock

INK, MUTED, FAINT = "#1f2933", "#6b7785", "#e4e8ed"
BLUE, RED = "#1f6fc5", "#c8372d"
_PALETTE = ("#d9690f", "#14907a", "#8a54c4", "#c93d7b", "#8f7d0c", "#2b9fc9", "#96583a", "#5c9e2e")
WIDTH = 11.0  # inches
# Tried in turn for characters that the default font lacks.
_WIDE_FONTS = ("Noto Sans CJK JP", "PingFang SC", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "text.usetex": False,
    "text.color": INK,
    "font.size": 9,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "eventcast",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b8c0c9",
    "axes.labelcolor": MUTED,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlepad": 4,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save inside this. It also works as a decorator."""
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    with mpl.rc_context({**_SETTINGS, "font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def colour(index: int) -> str:
    """The colour of an event type."""
    return _PALETTE[index % len(_PALETTE)]


def label(name: str, longest: int = 40) -> str:
    """Users' text, on one short line."""
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def panels(heights: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Axes of these heights in inches, one above the other, that share an x axis."""
    figure = Figure(figsize=(WIDTH, sum(heights) + 1.0))
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    return figure, list(axes[:, 0])


def moments(instants: Ints, clock: Clock) -> Array:
    """Where instants go on a `time_axis`: local times, or step numbers."""
    return instants / SECOND if clock.numbered else clock.wall(np.asarray(instants)).astype("datetime64[us]")


def time_axis(axes: Axes, clock: Clock) -> None:
    if clock.numbered:
        axes.set_xlabel("step")
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    else:
        locator = AutoDateLocator(minticks=5, maxticks=14)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


@styled()
def save(figure: Figure, path: Path) -> None:
    """In the format that the file's ending names."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw to {quoted(path.name)}; end the name with .png, .svg or .pdf")
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {quoted(str(path), 200)}: {error.strerror}") from None
