"""An /anomalies reply: the log, and both scores of each event against their thresholds."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from eventcast.arrays import Ints, Json
from eventcast.data.clock import Clock
from eventcast.plots.style import BLUE, INK, MUTED, RED, label, moments, panels, styled, subject, time_axis

_MOST_ROWS = 12
_TITLES = {
    "distributional": "Distributional score: how little evidence there is for this type at this gap",
    "categorical": "Categorical score: how unlikely the type is, given the gap",
}


@styled()
def anomalies_figure(clock: Clock, instants: Ints, reply: Json) -> Figure:
    """`instants` are those of the reply's events."""
    events = reply["events"]
    times = moments(instants, clock)
    common = Counter(event["type"] for event in events).most_common(_MOST_ROWS)
    type_rows = {name: row for row, (name, _) in enumerate(common)}
    heights = np.array([type_rows.get(event["type"], _MOST_ROWS) for event in events], int)
    names = [label(name, 24) for name in type_rows]
    if _MOST_ROWS in heights:
        names.append("all others")
    flagged = np.array([event["anomalous"] for event in events], bool)
    crowded = len(events) > 5000  # as pixels, even in a vector file

    figure, (log, *rows) = panels([0.3 + 0.2 * len(names), 1.9, 1.5])
    log.plot(times, heights, "|", color=MUTED, markersize=7, markeredgewidth=0.6, rasterized=crowded)
    log.plot(times[flagged], heights[flagged], "o", color=RED, markersize=4, rasterized=crowded)
    log.set_yticks(range(len(names)), names)
    counted = f"{flagged.sum():,} of {len(events):,} events flagged"
    log.set_title(f"{counted}, at a false-alarm rate of {100 * reply['false_alarm_rate']:g}%")
    log.set_ylim(max(len(names), 1) - 0.4, -0.6)
    for axes, (kind, title) in zip(rows, _TITLES.items(), strict=True):
        scores = np.array([event[f"{kind}_score"] for event in events], float)
        (plain,) = axes.plot(times[~flagged], scores[~flagged], ".", color=BLUE, markersize=3, rasterized=crowded)
        (marked,) = axes.plot(times[flagged], scores[flagged], "o", color=RED, markersize=4, rasterized=crowded)
        threshold = axes.axhline(reply["thresholds"][kind], color=INK, linestyle="--", linewidth=0.9)
        axes.set_title(title)
    rows[0].legend(
        [plain, marked, threshold], ["event", "flagged", "threshold"], loc="upper left", bbox_to_anchor=(1, 1)
    )
    time_axis(rows[-1], clock)
    figure.suptitle(subject(reply), x=0.01, ha="left")
    return figure
