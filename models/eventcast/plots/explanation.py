"""A variable's explanation: its parts as stacked bars, which lead from the baseline to the mean."""

import numpy as np
from matplotlib.axes import Axes

from eventcast.arrays import Floats, Json
from eventcast.plots.style import COLOURS, MUTED, label

LEAST_SHARE = 0.01  # of all the parts. Smaller ones are drawn together
BAR_WIDTH = 0.8  # of a step


def part_colours(explanation: Json) -> dict[str, str]:
    """For the parts that have the largest share of some variable's, so that each has one colour in all panels."""
    shares: dict[str, float] = {}
    for own in explanation.values():
        sizes = {name: float(np.abs(values).sum()) for name, values in own["parts"].items()}
        whole = sum(sizes.values()) or 1.0
        shares |= {name: max(size / whole, shares.get(name, 0)) for name, size in sizes.items()}
    ranked = sorted((name for name in shares if shares[name] > LEAST_SHARE), key=lambda name: -shares[name])
    return dict(zip(ranked, COLOURS, strict=False))


def draw_parts(axes: Axes, x: Floats, parts: Json, colours: dict[str, str]) -> None:
    """`x` has the places of the last whole step, and of the steps after it."""
    bars = [(label(name), parts[name], colour) for name, colour in colours.items()]
    if others := [values for name, values in parts.items() if name not in colours and any(values)]:
        bars.append(("the rest", np.sum(others, 0), MUTED))
    ups, downs, drawn = np.zeros(len(x) - 1), np.zeros(len(x) - 1), []
    for _, values, colour in bars:
        bottoms = np.where(np.less(values, 0), downs, ups)
        drawn.append(axes.bar(x[1:], values, BAR_WIDTH * np.diff(x), bottom=bottoms, color=colour))
        ups, downs = ups + np.maximum(values, 0), downs + np.minimum(values, 0)
    axes.use_sticky_edges = False
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.locator_params(axis="y", nbins=4)
    axes.legend(drawn, [text for text, _, _ in bars], loc="upper left", ncols=3, handlelength=1.0)
