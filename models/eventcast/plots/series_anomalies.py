"""An /anomalies reply for a series: each variable in its ordinary range, and the events that may explain it."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eventcast.arrays import Array, Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog
from eventcast.data.times import parse_times
from eventcast.plots.style import BAND_ALPHA, BLUE, INK, MUTED, RED, label, moments, panels, styled, subject, time_axis

MOST_VARIABLES = 8
MOST_TYPES = 8


@styled()
def series_anomalies_figure(clock: Clock, events: EventLog, reply: Json) -> Figure:
    """Of too many variables, those with the most flags are drawn."""
    instants = parse_times(reply["series"]["times"], clock.numbered, "").on(clock)
    variables = reply["series"]["values"]
    most_flagged = sorted(variables, key=lambda name: -sum(variables[name]["anomalous"]))[:MOST_VARIABLES]
    names = [name for name in variables if name in most_flagged]
    events = events.during(int(instants[0]) - 1, int(instants[-1]))
    codes = [code for code, _ in Counter(events.codes.tolist()).most_common(MOST_TYPES)]
    heights = [float(np.clip(6 / len(names), 1.4, 3.0))] * len(names)
    figure, all_axes = panels([*heights, 0.3 + 0.2 * len(codes)] if codes else heights)
    for name, axes in zip(names, all_axes, strict=False):
        _draw_variable(axes, moments(instants, clock), variables[name])
        axes.set_title(label(name))
    if codes:
        _draw_events(all_axes[-1], clock, events, codes)
    if len(instants) > 1:
        all_axes[-1].set_xlim(*moments(instants[[0, -1]], clock))
    time_axis(all_axes[-1], clock)
    more = f" ({len(names)} of {len(variables)} variables)" if len(names) < len(variables) else ""
    rate = f"at a false-alarm rate of {100 * reply['false_alarm_rate']:g}%"
    figure.suptitle(f"{subject(reply)}: unexpected values, {rate}{more}", x=0.01, ha="left")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _draw_variable(axes: Axes, x: Array, variable: Json) -> None:
    value, expected, low, high = (np.array(variable[key], float) for key in ("value", "expected", "low", "high"))
    flagged = np.array(variable["anomalous"], bool)
    axes.fill_between(x, low, high, color=BLUE, alpha=BAND_ALPHA, linewidth=0, label="ordinary range")
    axes.plot(x, expected, color=BLUE, linewidth=0.8, label="expected")
    axes.plot(x, value, color=INK, linewidth=1, label="measured")
    axes.plot(x[flagged], value[flagged], "o", color=RED, markersize=4.5, clip_on=False, label="flagged")
    counted = f"{flagged.sum():,} of {np.count_nonzero(~np.isnan(expected)):,} flagged"
    axes.set_title(counted, loc="right", fontsize=8.5, fontweight="normal", color=MUTED)


def _draw_events(axes: Axes, clock: Clock, events: EventLog, codes: list[int]) -> None:
    for row, code in enumerate(codes):
        own = events[events.codes == code]
        starts = moments(own.times, clock)
        axes.vlines(starts, row - 0.35, row + 0.35, INK, linewidth=0.8)
        axes.hlines(np.full(len(own), row), starts, moments(own.ends, clock), INK, linewidth=5, alpha=0.3)
    axes.set_yticks(range(len(codes)), [label(events.names[code], 20) for code in codes])
    axes.set_ylim(len(codes) - 0.5, -0.5)
    axes.set_title("events")
