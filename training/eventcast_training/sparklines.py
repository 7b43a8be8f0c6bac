"""Learned effects as sentences, and as a table of sparklines."""

from collections.abc import Sequence

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from eventcast.arrays import Floats
from eventcast.bundle.manifest import Effect
from eventcast.data.clock import DAY, HOUR, SECOND
from eventcast.data.spec import Spec
from eventcast.errors import quoted
from eventcast.evaluation.wording import counted, first_few, joined, plain_name

BLOCKS, ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.:-=+*#"
WIDTH = 16  # characters
MOST_EFFECTS = 12
MOST_SENTENCES = 5
# Not worth a sentence: a twentieth of a variable's spread or level, or a tenth of an event.
NEGLIGIBLE = 0.05
_UNITS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": 60 * SECOND, "second": SECOND}


def effect_sentences(effects: Sequence[Effect], spec: Spec) -> list[str]:
    """The strongest few, with each type's strongest before any type's second."""
    notable = [effect for effect in effects if _strength(effect, spec) >= NEGLIGIBLE]
    sentences = [_sentence(effect, spec) for effect in _chosen(notable, spec, MOST_SENTENCES)]
    if differing := list(dict.fromkeys(plain_name(effect.type) for effect in effects if effect.differs)):
        sentences.append(f"The effect of {joined(first_few(differing))} differs between ids, so each id gets its own.")
    elif effects and not notable:
        sentences = ["No event was found to have a notable effect."]
    return sentences + ignored_sentences(spec)


def ignored_sentences(spec: Spec) -> list[str]:
    if not (names := [plain_name(kind.name) for kind in spec.event_types if kind.ignored]):
        return []
    return [f"No effect of {joined(first_few(names))} was found, so such plans are ignored until an update finds one."]


def effects_table(effects: Sequence[Effect], spec: Spec, ascii_only: bool = False) -> Table | Text:
    """Each effect against the lag, with its peak. Where there are many, the strongest of each type come first."""
    shown = _chosen(effects, spec, MOST_EFFECTS)
    if not shown:
        return Text("No effect of an event was learned.")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("event", overflow="fold")
    table.add_column("on", overflow="fold")
    table.add_column("effect by lag", no_wrap=True)
    for heading in ("lags", "peak", "at lag"):
        table.add_column(heading, justify="right", no_wrap=True)
    for effect in shown:
        size, lag = _size(effect)
        line = sparkline(effect, ASCII_BLOCKS if ascii_only else BLOCKS)
        lags = [f"{round(lag, 1):g}" for lag in effect.lags]
        span = f"{lags[0]} to {lags[-1]}"
        when = "while on" if effect.duration else f"{round(lag, 1):g}"
        cells = (_name(effect.type), _name(effect.target), line, span, _amount(effect, size), when)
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


def _chosen(effects: Sequence[Effect], spec: Spec, most: int) -> list[Effect]:
    by_type: dict[str, list[Effect]] = {}
    for effect in sorted(effects, key=lambda effect: -_strength(effect, spec)):
        if _departures(effect).any():
            by_type.setdefault(effect.type, []).append(effect)
    ranked = [(rank, effect) for group in by_type.values() for rank, effect in enumerate(group)]
    kept = [effect for _, effect in sorted(ranked, key=lambda pair: pair[0])[:most]]
    return [effect for _, effect in ranked if effect in kept]


def _strength(effect: Effect, spec: Spec) -> float:
    if effect.kind == "rate":
        return abs(_extra_events(effect)) / 2
    size = abs(_size(effect)[0])
    return size / spec.variables[spec.variable_names.index(effect.target)].spread if effect.kind == "adds" else size


def _size(effect: Effect) -> tuple[float, float]:
    """The peak and its lag. Of a state, the mean while it is on, less the step in which it may begin."""
    lags, departures = np.array(effect.lags), _departures(effect)
    if effect.duration:
        on = np.flatnonzero(lags >= 0)[: round(effect.duration)]
        return float(departures[on[1:] if len(on) > 1 else on].mean()), 0.0
    peak = np.abs(departures).argmax()
    return float(departures[peak]), float(lags[peak])


def _extra_events(effect: Effect) -> float:
    return _size(effect)[0] * effect.duration if effect.duration else sum(effect.values)


def _sentence(effect: Effect, spec: Spec) -> str:
    kind, target = plain_name(effect.type), plain_name(effect.target)
    size, lag = _size(effect)
    when = f"From {kind} until {plain_name(effect.ended_by)}" if effect.ended_by else f"While {kind} is on"
    if effect.kind == "rate":
        extra = _extra_events(effect)
        change = f"{_number(abs(extra))} {'more' if extra > 0 else 'fewer'} {target} events"
        return f"{when}, there are about {change}." if effect.duration else f"Each {kind} brings about {change}."
    amount = f"{abs(size):.0%}" if effect.kind == "multiplies" else _number(abs(size))
    if effect.kind == "adds" and (unit := spec.variables[spec.variable_names.index(effect.target)].unit):
        amount += f" {unit if unit.isprintable() else quoted(unit)}"
    if effect.duration:
        return f"{when}, {target} is {amount} {'higher' if size > 0 else 'lower'}."
    return f"Each {kind} {'raises' if size > 0 else 'lowers'} {target} by {amount} at its peak, {_delay(lag, spec)}."


def _delay(lag: float, spec: Spec) -> str:
    if not (steps := round(abs(lag))):
        return "in the same step"
    step = spec.spacing
    if spec.numbered:
        length = counted(steps, "step")
    elif step.unit in ("business_day", "month"):
        length = counted(steps * step.count, step.unit.replace("_", " "))
    else:
        whole = ((name, size) for name, size in _UNITS.items() if step.length % size == 0)
        name, size = next(whole, ("step", step.length))
        length = counted(round(steps * step.length / size), name)
    return f"{length} {'later' if lag > 0 else 'before'}"


def _departures(effect: Effect) -> Floats:
    """From having no effect."""
    values = np.array(effect.values)
    return values - 1 if effect.kind == "multiplies" else values


def _amount(effect: Effect, size: float) -> str:
    if effect.kind == "multiplies":
        return f"{size:+.1%}"
    return f"{'-' if size < 0 else '+'}{_number(abs(size))}{'/step' if effect.kind == 'rate' else ''}"


def _number(size: float) -> str:
    return f"{size:,.0f}" if 100 <= size < 1e9 else f"{size:.{2 if size < 1 else 3}g}"


def _name(name: str) -> str:
    return quoted(name, 20)[1:-1]
