"""What a model learned that each type of event does, against the time since it."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from eventcast.arrays import Floats
from eventcast.bundle.manifest import Effect
from eventcast.data.clock import DAY, HOUR, SECOND
from eventcast.data.spec import Spec
from eventcast.plots.style import BLUE, COLOURS, MUTED, WIDTH, Picture, label, styled

MOST_EFFECTS = 24
COLUMNS = 4
PANEL_HEIGHT = 2.0  # inches
# A panel's scale reaches at least this share of its yardstick, so that a negligible effect looks flat.
LEAST_SCALE = 0.1
_UNITS = {"days": DAY, "hours": HOUR, "minutes": 60 * SECOND, "seconds": SECOND}
_MEANINGS = {"adds": "added", "multiplies": "change", "rate": "extra events a step"}


@styled()
def effects_figure(spec: Spec, effects: Sequence[Effect]) -> Figure:
    """A small panel for each effect, or for the strongest of too many."""
    drawn = _chosen(spec, effects)
    columns = min(len(drawn), COLUMNS)
    rows = math.ceil(len(drawn) / columns)
    figure = Picture(figsize=(WIDTH, PANEL_HEIGHT * rows + 0.5))
    for index, effect in enumerate(drawn):
        _draw(figure.add_subplot(rows, max(columns, 2), index + 1), spec, effect)
    more = f" (the {len(drawn)} strongest of {len(effects)})" if len(drawn) < len(effects) else ""
    figure.suptitle(f"The learned effect of one event of average size{more}", x=0.008, ha="left")
    return figure


def _draw(axes: Axes, spec: Spec, effect: Effect) -> None:
    unit, per_step = _lag_unit(spec, effect.lags)
    lags = np.array(effect.lags) * per_step
    change = _change(effect)
    colour = COLOURS[0] if effect.kind == "rate" else BLUE
    axes.fill_between(lags, change, color=colour, alpha=0.15, linewidth=0)
    axes.plot(lags, change, color=colour, marker="." if len(lags) < 3 else "")
    axes.axhline(0, color=MUTED, linewidth=0.8)
    if lags.min() < 0:
        axes.axvline(0, color=MUTED, linewidth=0.8, linestyle=":")
    least = LEAST_SCALE * _yardstick(spec, effect)
    low, high = axes.get_ylim()
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if effect.kind == "multiplies":
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:+.3g}%" if share else "0"))
    axes.set_title(f"{label(effect.type, 22)}\n→ {label(effect.target, 20)}", fontsize=9)
    axes.set(xlabel=f"{unit} since the event", ylabel=_MEANINGS[effect.kind])


def _chosen(spec: Spec, effects: Sequence[Effect]) -> list[Effect]:
    """In the order of the types: each one's strongest effect, and the strongest others while there is room."""
    ranked = sorted(effects, key=lambda effect: -np.abs(_change(effect)).max() / _yardstick(spec, effect))
    strongest: dict[str, Effect] = {}
    for effect in ranked:
        strongest.setdefault(effect.type, effect)
    others = [effect for effect in ranked if effect is not strongest[effect.type]]
    kept = [*strongest.values(), *others[: max(MOST_EFFECTS - len(strongest), 0)]]
    return sorted(kept, key=lambda effect: spec.type_codes[effect.type])


def _change(effect: Effect) -> Floats:
    """Zero where there is no effect."""
    values = np.array(effect.values)
    return values - 1 if effect.kind == "multiplies" else values


def _yardstick(spec: Spec, effect: Effect) -> float:
    """The size of a change that would plainly matter."""
    if effect.kind == "adds":
        return spec.variables[spec.variable_names.index(effect.target)].spread
    if effect.kind == "rate":
        return 1 / max(float(np.ptp(effect.lags)), 1.0)  # one more event in all
    return 1.0


def _lag_unit(spec: Spec, lags: Sequence[float]) -> tuple[str, float]:
    """The longest unit that the lags span several of, and how many of it make a step."""
    step = spec.spacing
    if spec.numbered or step.unit == "business_day":
        return "steps", 1
    if step.unit == "month":
        return "months", step.count
    for unit, length in _UNITS.items():
        if np.ptp(lags) * step.length >= 3 * length:
            return unit, step.length / length
    return "steps", 1
