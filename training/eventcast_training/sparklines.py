"""Learned effects as lines of text."""

from collections.abc import Sequence

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from eventcast.arrays import Floats
from eventcast.bundle.manifest import Effect
from eventcast.data.spec import Spec
from eventcast.errors import quoted

BLOCKS, ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.:-=+*#"
WIDTH = 16  # characters
MOST_EFFECTS = 12


def effects_table(effects: Sequence[Effect], spec: Spec, ascii_only: bool = False) -> Table | Text:
    """Each effect against the lag, with its peak. Where there are many, the strongest of each type come first."""
    shown = _chosen(effects, spec)
    if not shown:
        return Text("No effect of an event was learned.")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("event", overflow="fold")
    table.add_column("on", overflow="fold")
    table.add_column("effect by lag", no_wrap=True)
    for heading in ("lags", "peak", "at lag"):
        table.add_column(heading, justify="right", no_wrap=True)
    for effect in shown:
        peak = int(np.abs(_departures(effect)).argmax())
        line = sparkline(effect, ASCII_BLOCKS if ascii_only else BLOCKS)
        lags = [f"{round(lag, 1):g}" for lag in effect.lags]
        span = f"{lags[0]} to {lags[-1]}"
        cells = (_name(effect.type), _name(effect.target), line, span, _amount(effect, peak), lags[peak])
        table.add_row(*map(Text, cells))
    caption = f"The effect of one event. Lags are in steps of {spec.spacing.describe(spec.clock)}."
    if len(shown) < len(effects):
        caption += f" The backtest's report has {len(effects) - len(shown)} more."
    table.caption = Text(caption, "dim", justify="left")
    return table


def sparkline(effect: Effect, blocks: str = BLOCKS) -> str:
    """Evenly spaced in the lag, on a scale that reaches zero. A character that covers several shows their peak."""
    lags, departures = np.array(effect.lags), _departures(effect)
    width = min(len(lags), WIDTH)
    centres = np.linspace(lags[0], lags[-1], width)
    heights = np.interp(centres, lags, departures)
    for lag, departure in zip(lags, departures, strict=True):
        nearest = np.abs(centres - lag).argmin()
        heights[nearest] = max(heights[nearest], departure, key=abs)
    lowest, highest = min(heights.min(), 0), max(heights.max(), 0)
    levels = np.rint((heights - lowest) / (highest - lowest or 1) * (len(blocks) - 1))
    return "".join(blocks[int(level)] for level in levels)


def _chosen(effects: Sequence[Effect], spec: Spec) -> list[Effect]:
    by_type: dict[str, list[Effect]] = {}
    for effect in sorted(effects, key=lambda effect: -_strength(effect, spec)):
        if _departures(effect).any():
            by_type.setdefault(effect.type, []).append(effect)
    ranked = [(rank, effect) for group in by_type.values() for rank, effect in enumerate(group)]
    kept = [effect for _, effect in sorted(ranked, key=lambda pair: pair[0])[:MOST_EFFECTS]]
    return [effect for _, effect in ranked if effect in kept]


def _strength(effect: Effect, spec: Spec) -> float:
    peak = float(np.abs(_departures(effect)).max())
    if effect.kind == "adds":
        return peak / spec.variables[spec.variable_names.index(effect.target)].spread
    return peak


def _departures(effect: Effect) -> Floats:
    """From having no effect."""
    values = np.array(effect.values)
    return values - 1 if effect.kind == "multiplies" else values


def _amount(effect: Effect, index: int) -> str:
    value = effect.values[index]
    if effect.kind == "multiplies":
        return f"{value - 1:+.1%}"
    digits = 2 if abs(value) < 1 else 3
    number = f"{value:+,.0f}" if 100 <= abs(value) < 1e9 else f"{value:+.{digits}g}"
    return f"{number}/step" if effect.kind == "rate" else number


def _name(name: str) -> str:
    return quoted(name, 20)[1:-1]
