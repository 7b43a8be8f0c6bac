"""The panels under a forecast's series: events that happened, their intensity, and the events predicted."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eventcast.arrays import Floats, Json
from eventcast.data.dataset import EventLog
from eventcast.plots.scene import Scene, bands_of
from eventcast.plots.style import BAND_ALPHA, INK, MUTED

MOST_TICKS = 400
MOST_PREDICTED = 8
# Heights, as shares of a panel: events that happened lie below zero, and predicted ones above the curve.
ZERO = 0.15
CURVE = 0.74
ROWS = (0.79, 0.86)
ONE_ROW = 3  # predicted events; more take turns in two rows, so that their labels have room


def draw_intensity(axes: Axes, scene: Scene, reply: Json, names: list[str], happened: EventLog, colour: str) -> None:
    """One type, or the sum of several, whose bands and predicted events do not add up and are left out."""
    curves = [reply["intensity"]["types"][name] for name in names]
    mean = np.sum([curve["mean"] for curve in curves], axis=0)
    x = scene.written([reply["origin"], *reply["intensity"]["times"]])
    bands = bands_of(curves[0]["quantiles"]) if len(names) == 1 else []
    for _, low, high in bands:
        axes.fill_between(
            x, _from_origin(low), _from_origin(high), step="pre", color=colour, alpha=BAND_ALPHA, linewidth=0
        )
    axes.step(x, _from_origin(mean), where="pre", color=colour)
    # A wide band must not flatten the curve.
    top = min(max([mean.max(), *(high.max() for *_, high in bands)]), 3 * mean.max())
    # Nor may a negligible rate fill the panel: the scale reaches at least one event in the whole horizon.
    top = max(top, _draw_happened(axes, scene, happened), 1 / scene.widths[scene.past :].sum())

    predicted = [event for event in reply["events"] if event["type"] in names and len(names) == 1]
    _draw_likely(axes, scene, [event for event in predicted if event["probability"] is not None], colour)
    sequence = scene.written([event["time"] for event in predicted if event["probability"] is None])
    axes.vlines(sequence, 0.86, 0.97, colour, linewidth=0.5, transform=axes.get_xaxis_transform())
    height = top / ((CURVE if predicted else 0.95) - ZERO)
    axes.set_ylim(-ZERO * height, (1 - ZERO) * height)
    axes.set_yticks([tick for tick in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, top) if tick <= top * 1.05])
    axes.set_ylabel(reply["intensity"]["unit"].replace("1/h", "per hour").replace("1/", "per "))


def _draw_happened(axes: Axes, scene: Scene, events: EventLog) -> float:
    """Gives the highest rate drawn."""
    times = events.times
    dense = scene.is_dense(events)
    if len(times) <= MOST_TICKS:
        style: Json = {"color": INK, "transform": axes.get_xaxis_transform()}
        axes.vlines(scene.x(times), 0.02, ZERO - 0.03, linewidth=0.6 if dense else 1.1, **style)
        axes.broken_barh(scene.spans(events), (0.04, ZERO - 0.09), alpha=0.3, linewidth=0, **style)
        if not dense:
            return 0.0
    rates = np.diff(np.searchsorted(times, scene.edges, side="right")) / scene.widths
    steps = max(scene.past, int(np.sum(scene.edges[1:] <= scene.track.events.times[-1])))
    x = scene.x(scene.edges[: steps + 1])
    y = _from_origin(rates[:steps])
    axes.step(x[: scene.past + 1], y[: scene.past + 1], where="pre", color=INK, linewidth=1.1)
    axes.step(x[scene.past :], y[scene.past :], where="pre", color=INK, linewidth=1.1, linestyle=(0, (2, 1.5)))
    return float(y.max())


def _draw_likely(axes: Axes, scene: Scene, events: list[Json], colour: str) -> None:
    likeliest = np.argsort([-event["probability"] for event in events], kind="stable")[:MOST_PREDICTED]
    style: Json = {"color": colour, "transform": axes.get_xaxis_transform(), "clip_on": False}
    for turn, index in enumerate(sorted(likeliest)):
        event = events[index]
        y = ROWS[turn % 2] if len(likeliest) > ONE_ROW else ROWS[0]
        earliest, time, latest = scene.written([event[field] for field in ("earliest", "time", "latest")])
        axes.plot([earliest, latest], [y, y], linewidth=1.3, marker="|", markersize=5, alpha=0.7, **style)
        axes.plot([time], [y], marker="D", markersize=5, markeredgecolor="white", markeredgewidth=0.6, **style)
        axes.annotate(
            chance(event["probability"]),
            (time, y),
            (0, 4),
            xycoords=axes.get_xaxis_transform(),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=INK if event["probability"] >= 0.5 else MUTED,
        )


def chance(probability: float) -> str:
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def _from_origin(cells: Floats) -> Floats:
    """A value for each edge, as a step plot wants."""
    return np.append(cells[:1], cells)
