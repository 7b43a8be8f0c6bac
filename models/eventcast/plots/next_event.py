"""A /next-event reply: each type's probability and certainty against the time since the last event."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from eventcast.arrays import Floats, Json
from eventcast.data.clock import SECOND, Clock
from eventcast.data.times import parse_times
from eventcast.plots.style import FAINT, INK, LINE_STYLES, MUTED, label, panels, styled, subject

_DURATIONS = {"1 ms": 1e-3, "10 ms": 0.01, "0.1 s": 0.1, "1 s": 1, "10 s": 10, "1 min": 60, "5 min": 300}
_DURATIONS |= {"15 min": 900, "1 h": 3600, "3 h": 10_800, "8 h": 28_800, "1 day": 86_400, "1 week": 604_800}
_DURATIONS |= {"30 days": 2_592_000, "1 year": 31_557_600}
_TITLES = {
    "probability": "Probability of each type, if the next event comes then",
    "certainty": "Certainty that it is the likeliest type",
}


@styled()
def next_event_figure(clock: Clock, reply: Json) -> Figure:
    figure, rows = panels([2.6, 2.0])
    order = np.argsort(reply["gaps"])
    gaps = np.array(reply["gaps"])[order]
    types = reply["types"]
    named = sorted(sorted(types, key=lambda name: -max(types[name]["probability"]))[: len(LINE_STYLES)])
    legend = {}
    for axes, (part, title) in zip(rows, _TITLES.items(), strict=True):
        for name, curves in types.items():
            style: Json = LINE_STYLES[named.index(name)] if name in named else {"color": FAINT, "zorder": 1}
            (line,) = axes.plot(gaps, np.array(curves[part])[order], marker="o" if len(gaps) < 20 else "", **style)
            legend[name if name in named else None] = line
        axes.set(title=title, ylim=(-0.02, 1.02))
    entries: list[tuple[Artist, str]] = [(legend[name], label(name, 28)) for name in named]
    if None in legend:
        entries.append((legend[None], f"{len(types) - len(named)} others"))
    _gap_axis(rows[-1], clock, gaps)
    if reply["next_time"] is not None:
        levels = [reply["origin"], *(reply["next_time"]["quantiles"][level] for level in ("0.05", "0.5", "0.95"))]
        instants = parse_times(levels, clock.numbered, "").on(clock)
        early, median, late = (instants[1:] - instants[0]) / SECOND
        entries.append((rows[0].axvline(median, color=INK, linestyle=":"), "median time"))
        entries.append((rows[0].axvspan(early, late, color=MUTED, alpha=0.1, linewidth=0), "90% of times"))
    figure.legend(*zip(*entries, strict=True), loc="outside right center", handlelength=2.6)
    figure.suptitle(f"{subject(reply)}: the event after {reply['origin']}", x=0.01, ha="left")
    return figure


def _gap_axis(axes: Axes, clock: Clock, gaps: Floats) -> None:
    """Logarithmic, but linear below the shortest positive gap so that a tie has a place."""
    shortest = min(gaps[gaps > 0], default=1)
    axes.set_xscale("symlog", linthresh=shortest, linscale=0.2)
    low, high = (gaps[0], gaps[-1]) if len(gaps) >= 20 and gaps[-1] > gaps[0] else (gaps[0] / 1.5, gaps[-1] * 1.5 or 1)
    marks = {f"{size:g}": size for size in np.outer(10.0 ** np.arange(-3, 12), [1, 3]).ravel()}
    ticks = {
        text: size
        for text, size in (marks if clock.numbered else _DURATIONS).items()
        if (low or shortest) <= size <= high
    }
    if len(ticks) < 2:
        ticks = {f"{size:,.6g}{'' if clock.numbered else ' s'}": size for size in np.linspace(low, high, 5)}
    axes.set_xticks(list(ticks.values()), list(ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(low, high), xlabel=f"{'steps' if clock.numbered else 'time'} since the last event")
