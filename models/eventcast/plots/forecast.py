"""A /forecast reply on its history: a fan for each variable, and under them a lane for each event type."""

import re

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from eventcast.arrays import Json
from eventcast.history.clock import Clock
from eventcast.history.dataset import History
from eventcast.history.spec import Spec
from eventcast.plots.intensity import chance, draw_lane
from eventcast.plots.scene import Scene, bands_of
from eventcast.plots.style import BLUE, INK, MUTED, RED, colour, label, panels, styled, time_axis

MOST_VARIABLES, MOST_LANES, MOST_PATHS = 8, 6, 20
BAND_ALPHA = 0.17
_NOTE: Json = {"loc": "right", "fontsize": 8.5, "fontweight": "normal"}


@styled()
def forecast_figure(spec: Spec, clock: Clock, history: History, reply: Json) -> Figure:
    """Where the history goes on past the origin, what happened is drawn too."""
    scene = Scene.of(spec, clock, history, reply)
    variables = spec.variable_names[:MOST_VARIABLES] if reply["series"] else ()
    lanes = _lanes(reply)
    codes = [[spec.type_codes[name] for name in names] for names in lanes]
    given = [name for name in spec.type_names if name not in (reply["counts"] or ())]
    given = [name for name in given if len(scene.events([spec.type_codes[name]]))][:MOST_LANES]
    height = float(np.clip(5 / (len(variables) + len(lanes)), 1.35, 3.0))
    heights = [height] * len(variables) + [0.3 + 0.15 * len(given)] * bool(given) + [height] * len(lanes)
    figure, all_axes = panels(heights)
    remaining = iter(all_axes)
    for column, name in enumerate(variables):
        _draw_fan(next(remaining), scene, reply["series"], name, column)
    if given:
        _draw_given(next(remaining), scene, spec, given)
    for index, (names, axes) in enumerate(zip(lanes, remaining, strict=True)):
        draw_lane(axes, scene, reply, names, codes[index], colour(index) if len(names) == 1 else MUTED)
        _title_lane(axes, names, reply["counts"])
    start, origin, end = scene.x(scene.edges[[0, scene.past, -1]])
    for axes in all_axes:
        axes.axvspan(origin, end, color="#f5f7fa", linewidth=0, zorder=0)
        axes.axvline(origin, color=MUTED, linewidth=0.8)
    all_axes[-1].set_xlim(start, end)
    time_axis(all_axes[-1], clock)
    figure.align_ylabels()
    figure.suptitle(_title(spec, reply, len(variables)), x=0.008, ha="left", fontsize=12, fontweight="bold")
    key = _key(scene, reply, any(scene.is_dense(scene.events(each)) for each in codes))
    figure.legend(key.values(), key, loc="outside lower center", ncols=len(key), handlelength=1.5, columnspacing=1.3)
    return figure


def _lanes(reply: Json) -> list[list[str]]:
    """A lane for each type; with too many, the least expected share the last."""
    counts = reply["counts"] or {}
    if len(counts) <= MOST_LANES:
        return [[name] for name in counts]
    ranked = sorted(counts, key=lambda name: -counts[name]["mean"])
    return [*([name] for name in ranked[: MOST_LANES - 1]), ranked[MOST_LANES - 1 :]]


def _draw_fan(axes: Axes, scene: Scene, series: Json, name: str, column: int) -> None:
    part, values, x, now = series["values"][name], scene.values(column), scene.x(scene.edges), scene.past
    # The fan opens from the last measurement, where there is one.
    last = values[now : now + 1]
    for _, low, high in bands_of(part["quantiles"]):
        axes.fill_between(x[now:], np.append(last, low), np.append(last, high), color=BLUE, alpha=BAND_ALPHA, lw=0)
    for path in part.get("paths", [])[:MOST_PATHS]:
        axes.plot(x[now:], np.append(last, path), color=BLUE, linewidth=0.5, alpha=0.35)
    axes.plot(x[now:], np.append(last, part["mean"]), color=BLUE, linewidth=1.8)
    seen = np.pad(~np.isnan(values[: now + 1]), 1)
    alone = (seen[1:-1] & ~seen[:-2] & ~seen[2:]).tolist()  # a line would not show these
    axes.plot(x[: now + 1], values[: now + 1], color=INK, linewidth=1.2, marker=".", markevery=alone)
    axes.plot(x[now + 1 :], values[now + 1 :], color=INK, linestyle="none", marker="o", markersize=2.6, clip_on=False)
    for level in part.get("thresholds", ()):
        axes.axhline(level["value"], color=RED, linewidth=0.8, linestyle=(0, (4, 3)))
    chances = [f"{chance(level['any_step'])} above {level['value']:g}" for level in part.get("thresholds", ())[:4]]
    if chances:
        axes.set_title(f"chance at any step: {', '.join(chances)}", **_NOTE, color=RED)
    axes.set_title(label(name))
    axes.locator_params(axis="y", nbins=4)


def _draw_given(axes: Axes, scene: Scene, spec: Spec, names: list[str]) -> None:
    """Types that the model is told of but does not forecast. After the origin it only knows the planned ones."""
    for row, name in enumerate(names):
        times = scene.events([spec.type_codes[name]])
        known = times if name in spec.planned_types else times[times <= scene.origin]
        axes.vlines(scene.x(known), row - 0.35, row + 0.35, INK, linewidth=1.6 if len(known) < 150 else 0.4)
    axes.set_yticks(range(len(names)), [label(name, 16) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_title("planned events" if set(names) <= set(spec.planned_types) else "events")


def _title_lane(axes: Axes, names: list[str], counts: Json) -> None:
    expected = sum(counts[name]["mean"] for name in names)
    note = f"{expected:,.0f} expected" if expected >= 10 else f"{expected:.2g} expected"
    if len(names) == 1 and expected < 3:
        note += f", {chance(counts[names[0]]['at_least_one'])} chance of any"
    axes.set_title(label(names[0]) if len(names) == 1 else f"{len(names)} other types")
    axes.set_title(note, **_NOTE, color=MUTED)


def _title(spec: Spec, reply: Json, shown: int) -> str:
    subject = label(reply["model"]["name"]) + ("" if reply["id"] is None else f", {label(reply['id'])}")
    origin = re.sub(r"T(\d\d:\d\d)(?::00|(:[\d.]+))(?=[+-]|$)", r" \1\2 ", str(reply["origin"])).strip()
    more = f" ({shown} of {len(spec.variables)} variables)" if 0 < shown < len(spec.variables) else ""
    return f"{subject}: forecast from {'step ' * spec.numbered}{origin}{more}"


def _key(scene: Scene, reply: Json, dense: bool) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    tint, parts = (BLUE, reply["series"]["values"]) if reply["series"] else (colour(0), reply["intensity"]["types"])
    if reply["series"] or dense:
        key["measured" if reply["series"] else "rate seen"] = Line2D([], [], color=INK, linewidth=1.2)
    if reply["series"] and not np.isnan(scene.values(0)[scene.past + 1 :]).all():
        key["what happened"] = Line2D([], [], color=INK, linestyle="none", marker="o", markersize=2.6)
    key["mean" if reply["series"] else "intensity"] = Line2D([], [], color=tint, linewidth=1.8)
    for depth, (share, _, _) in enumerate(bands_of(next(iter(parts.values()))["quantiles"]), 1):
        key[f"{100 * share:.3g}% band"] = Patch(color=tint, alpha=1 - (1 - BAND_ALPHA) ** depth, linewidth=0)
    if reply["intensity"]:
        key["events"] = Line2D([], [], color=INK, linestyle="none", marker="|", markersize=9, markeredgewidth=1.6)
        key["intensity"] = Line2D([], [], color=colour(0), linewidth=1.8)
    if reply["events"] and reply["events"][0]["probability"] is None:
        key["predicted events"] = Line2D([], [], color=colour(0), linestyle="none", marker="|", markersize=9)
    elif reply["events"]:
        key["predicted event"] = Line2D([], [], color=colour(0), marker="D", markersize=4)
    return key
