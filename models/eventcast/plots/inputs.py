"""Events that a model is told of but does not forecast: a row for each type, and plans marked across the panels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from eventcast.arrays import Json
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.plots.scene import Scene
from eventcast.plots.style import INK, label

MOST_ROWS = 6
MOST_MARKED = 40  # more lines than this across a panel would hide it
CROWDED = 150
PLANNED: Json = {"color": "#a86a00", "linestyle": "none", "marker": "v", "markersize": 6}
Rows = list[tuple[str, EventLog]]


def input_rows(scene: Scene, spec: Spec, reply: Json) -> Rows:
    """Planned types first. After the origin the model knows only those. With too many, the last row has the rest."""
    names = [name for name in (*spec.planned_types, *spec.forecast_types) if name not in (reply["counts"] or ())]

    def known(names: Sequence[str]) -> EventLog:
        events = scene.events([spec.type_codes[name] for name in names], scene.plans_until)
        return events[(events.times <= scene.origin) | (events.codes >= len(spec.forecast_types))]

    names = [name for name in names if len(known([name]))]
    if len(names) <= MOST_ROWS:
        return [(label(name, 16), known([name])) for name in names]
    rest = names[MOST_ROWS - 1 :]
    return [
        *((label(name, 16), known([name])) for name in names[: MOST_ROWS - 1]),
        (f"{len(rest)} others", known(rest)),
    ]


def draw_inputs(axes: Axes, scene: Scene, spec: Spec, rows: Rows) -> None:
    for row, (_, events) in enumerate(rows):
        past = events[events.times <= scene.origin]
        axes.vlines(scene.x(past.times), row - 0.35, row + 0.35, INK, linewidth=1.6 if len(events) < CROWDED else 0.4)
        axes.broken_barh(scene.spans(past), (row - 0.2, 0.4), color=INK, alpha=0.3, linewidth=0)
        ahead = events[events.times > scene.origin]
        axes.broken_barh(scene.spans(ahead), (row - 0.2, 0.4), color=PLANNED["color"], alpha=0.4, linewidth=0)
        axes.plot(scene.x(ahead.times), np.full(len(ahead), row), clip_on=False, **PLANNED)
    axes.set_yticks(range(len(rows)), [name for name, _ in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    all_planned = all(events.codes.min() >= len(spec.forecast_types) for _, events in rows)
    axes.set_title("planned events" if all_planned else "events")


def plans(scene: Scene, spec: Spec) -> EventLog:
    """The planned events that begin or go on after the origin."""
    events = scene.events([spec.type_codes[name] for name in spec.planned_types], scene.plans_until)
    return events[events.ends > scene.origin]


def mark_plans(axes: Axes, scene: Scene, events: EventLog) -> None:
    if len(events) > MOST_MARKED:
        return
    style: Json = {"color": PLANNED["color"], "transform": axes.get_xaxis_transform(), "zorder": 0.8}
    axes.vlines(scene.x(events.times[events.times > scene.origin]), 0, 1, linewidth=0.9, linestyle=":", **style)
    axes.broken_barh(scene.spans(events), (0, 1), alpha=0.08, linewidth=0, **style)
