"""The look that all plots share."""

import io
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

from eventcast.arrays import Array, Ints, Json
from eventcast.data.clock import SECOND, Clock
from eventcast.disk import write_output
from eventcast.errors import InputError, Notice, quoted
from eventcast.plots.fonts import DEFAULT_FONT, fit_fonts

INK = "#1f2933"
MUTED = "#6b7785"
FAINT = "#e4e8ed"
BLUE = "#1f6fc5"
RED = "#c8372d"
COLOURS = ("#d9690f", "#14907a", "#8a54c4", "#c93d7b", "#2b9fc9", "#7d7a0c")  # of event types
# For curves that share a panel. A colour comes again only with another dash.
LINE_STYLES = tuple({"color": colour, "linestyle": dash} for dash in ("-", "--") for colour in COLOURS)
BAND_ALPHA = 0.17
WIDTH = 11.0  # inches
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "text.usetex": False,
    "text.color": INK,
    "font.family": [DEFAULT_FONT, "sans-serif"],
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
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `fit_fonts` says it once, with the remedy
        yield


class Picture(Figure):
    """A figure that a notebook shows even though pyplot was never imported."""

    @styled()
    def _repr_png_(self) -> bytes:
        drawing = io.BytesIO()
        self.savefig(drawing, format="png", dpi=100)
        return drawing.getvalue()


def label(name: str, longest: int = 40) -> str:
    """Users' text, on one short line."""
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def subject(reply: Json) -> str:
    """The model, and the id if there is one."""
    model = label(reply["model"]["name"])
    return model if reply["id"] is None else f"{model}, {label(reply['id'])}"


def panels(heights: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Axes of these heights in inches, one above the other, that share an x axis."""
    figure = Picture(figsize=(WIDTH, sum(heights) + 1.0))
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
def save(figure: Figure, path: Path) -> Notice | None:
    """In the format that the file's ending names. Gives a warning if some character could not be drawn."""
    ending = path.suffix.lower()
    if ending not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw to {quoted(path.name)}; end the name with .png, .svg or .pdf")
    notice = None if ending == ".svg" else fit_fonts(figure)  # SVG keeps text as text, for its viewer's fonts
    picture = io.BytesIO()
    figure.savefig(picture, format=ending[1:])
    write_output(path, picture.getvalue())
    return notice
