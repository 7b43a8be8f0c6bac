"""A /forecast reply on its history: a fan for each variable, and under them a panel for each event type."""

import re

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from eventcast.arrays import Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import History
from eventcast.data.spec import Spec
from eventcast.plots.explanation import draw_parts, part_colours
from eventcast.plots.inputs import PLANNED, draw_inputs, input_rows, mark_plans, plans
from eventcast.plots.intensity import chance, draw_intensity
from eventcast.plots.scene import Scene, bands_of
from eventcast.plots.style import BAND_ALPHA, BLUE, COLOURS, INK, MUTED, RED, label, panels, styled, subject, time_axis

MOST_VARIABLES = 8
MOST_TYPES = 6
MOST_PATHS = 20
MOST_THRESHOLDS = 4  # named over a panel
MEDIAN = "0.5"
_NOTE: Json = {"loc": "right", "fontsize": 8.5, "fontweight": "normal"}
_BASELINE: Json = {"color": INK, "linestyle": "--", "linewidth": 1.0}
_HAPPENED: Json = {"color": INK, "linestyle": "none", "marker": "o", "markersize": 2.6}


@styled()
def forecast_figure(spec: Spec, clock: Clock, history: History, reply: Json) -> Figure:
    """Where the history goes on past the origin, what happened is drawn too."""
    scene = Scene.of(spec, clock, history, reply)
    variables = spec.variable_names[:MOST_VARIABLES] if reply["series"] else ()
    inputs = input_rows(scene, spec, reply)
    groups = _type_groups(reply)
    each = 2 if "explanation" in reply else 1  # panels for a variable
    fans = each * len(variables)
    height = float(np.clip(5 / (fans + len(groups)), 1.35, 3.0))
    inputs_height = [0.3 + 0.15 * len(inputs)] if inputs else []
    figure, all_axes = panels([height] * fans + inputs_height + [height] * len(groups))
    series_axes = all_axes[:fans:each]
    type_axes = all_axes[fans + len(inputs_height) :]

    for column, (name, axes) in enumerate(zip(variables, series_axes, strict=True)):
        _draw_fan(axes, scene, reply["series"]["values"][name], column)
        axes.set_title(label(name))
        if explanation := reply.get("explanation", {}).get(name):
            ahead, under = scene.x(scene.edges[scene.past :]), all_axes[each * column + 1]
            axes.plot(ahead[1:], explanation["baseline"], **_BASELINE)
            draw_parts(under, ahead, explanation["parts"], part_colours(reply["explanation"]))
            under.set_title(f"added to the baseline of {label(name)}")
    if inputs:
        draw_inputs(all_axes[fans], scene, spec, inputs)
    dense = False
    for names, axes, colour in zip(groups, type_axes, COLOURS, strict=False):
        happened = scene.events([spec.type_codes[name] for name in names])
        dense |= scene.is_dense(happened)
        draw_intensity(axes, scene, reply, names, happened, colour if len(names) == 1 else MUTED)
        _title_types(axes, names, reply["counts"])
    planned = plans(scene, spec)
    for axes in series_axes + type_axes:
        mark_plans(axes, scene, planned)

    last = planned.times.max(initial=scene.edges[-1])
    start, origin, end = scene.x(np.array([scene.edges[0], scene.origin, last]))
    if each > 1:  # room for the last bar
        end = max(end, float(scene.x(scene.edges[-2:]) @ (-0.5, 1.5)))
    for axes in all_axes:
        axes.axvspan(origin, end, color="#f5f7fa", linewidth=0, zorder=0)
        axes.axvline(origin, color=MUTED, linewidth=0.8)
    all_axes[-1].set_xlim(start, end)
    time_axis(all_axes[-1], clock)
    figure.align_ylabels()
    figure.suptitle(_title(spec, reply, len(variables)), x=0.008, ha="left", fontsize=12, fontweight="bold")
    key = _key(scene, reply, dense)
    if (planned.times > scene.origin).any():
        key["planned"] = Line2D([], [], **PLANNED)
    figure.legend(key.values(), key, loc="outside lower center", ncols=len(key), handlelength=1.5, columnspacing=1.1)
    return figure


def _type_groups(reply: Json) -> list[list[str]]:
    """A panel for each type; with too many, the least expected share the last."""
    counts = reply["counts"] or {}
    if len(counts) <= MOST_TYPES:
        return [[name] for name in counts]
    ranked = sorted(counts, key=lambda name: -counts[name]["mean"])
    return [*([name] for name in ranked[: MOST_TYPES - 1]), ranked[MOST_TYPES - 1 :]]


def _centre(variable: Json) -> tuple[str, list[float]]:
    """The median, as on the web page. A request whose levels leave it out has only the mean to show."""
    if MEDIAN in variable["quantiles"]:
        return "median", variable["quantiles"][MEDIAN]
    return "mean", variable["mean"]


def _draw_fan(axes: Axes, scene: Scene, variable: Json, column: int) -> None:
    measured, happened = np.split(scene.values(column), [scene.past + 1])
    x = scene.x(scene.edges)
    ahead = x[scene.past :]
    last = measured[-1]  # the fan opens from it, unless it is missing
    for _, low, high in bands_of(variable["quantiles"]):
        axes.fill_between(ahead, np.append(last, low), np.append(last, high), color=BLUE, alpha=BAND_ALPHA, lw=0)
    for path in variable.get("paths", [])[:MOST_PATHS]:
        axes.plot(ahead, np.append(last, path), color=BLUE, linewidth=0.5, alpha=0.35)
    _, centre = _centre(variable)
    axes.plot(ahead, np.append(last, centre), color=BLUE, linewidth=1.8)
    observed = np.pad(~np.isnan(measured), 1)
    alone = observed[1:-1] & ~observed[:-2] & ~observed[2:]  # a line would not show these
    axes.plot(x[: len(measured)], measured, color=INK, linewidth=1.2, marker=".", markevery=alone.tolist())
    axes.plot(ahead[1:], happened, clip_on=False, **_HAPPENED)
    thresholds = variable.get("thresholds", [])
    for threshold in thresholds:
        axes.axhline(threshold["value"], color=RED, linewidth=0.8, linestyle=(0, (4, 3)))
    if thresholds:
        chances = [f"{chance(each['any_step'])} above {each['value']:g}" for each in thresholds[:MOST_THRESHOLDS]]
        axes.set_title(f"chance at any step: {', '.join(chances)}", **_NOTE, color=RED)
    axes.locator_params(axis="y", nbins=4)


def _title_types(axes: Axes, names: list[str], counts: Json) -> None:
    expected = sum(counts[name]["mean"] for name in names)
    note = f"{expected:,.0f} expected" if expected >= 10 else f"{expected:.2g} expected"
    if len(names) == 1 and expected < 3:
        note += f", {chance(counts[names[0]]['at_least_one'])} chance of any"
    axes.set_title(label(names[0]) if len(names) == 1 else f"{len(names)} other types")
    axes.set_title(note, **_NOTE, color=MUTED)


def _title(spec: Spec, reply: Json, drawn: int) -> str:
    origin = re.sub(r"T(\d\d:\d\d)(?::00|(:[\d.]+))(?=[+-]|$)", r" \1\2 ", str(reply["origin"])).strip()
    if spec.numbered:
        origin = f"step {origin}"
    more = f" ({drawn} of {len(spec.variables)} variables)" if 0 < drawn < len(spec.variables) else ""
    return f"{subject(reply)}: forecast from {origin}{more}"


def _key(scene: Scene, reply: Json, dense: bool) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    intensity = Line2D([], [], color=COLOURS[0], linewidth=1.8)
    if reply["series"]:
        tint = BLUE
        first = next(iter(reply["series"]["values"].values()))
        key["measured"] = Line2D([], [], color=INK, linewidth=1.2)
        if not np.isnan(scene.values(0)[scene.past + 1 :]).all():
            key["what happened"] = Line2D([], [], **_HAPPENED)
        centre, _ = _centre(first)
        key[centre] = Line2D([], [], color=BLUE, linewidth=1.8)
        if "explanation" in reply:
            key["baseline"] = Line2D([], [], **_BASELINE)
    else:
        tint = COLOURS[0]
        first = next(iter(reply["intensity"]["types"].values()))
        if dense:
            key["observed rate"] = Line2D([], [], color=INK, linewidth=1.2)
        key["intensity"] = intensity
    for depth, (share, _, _) in enumerate(bands_of(first["quantiles"]), 1):
        key[f"{100 * share:.3g}% band"] = Patch(color=tint, alpha=1 - (1 - BAND_ALPHA) ** depth, linewidth=0)
    if reply["intensity"]:
        key["events"] = Line2D([], [], color=INK, linestyle="none", marker="|", markersize=9, markeredgewidth=1.6)
        key["intensity"] = intensity
    if reply["events"] and reply["events"][0]["probability"] is None:
        key["predicted events"] = Line2D([], [], color=COLOURS[0], linestyle="none", marker="|", markersize=9)
    elif reply["events"]:
        key["predicted event"] = Line2D([], [], color=COLOURS[0], marker="D", markersize=4)
    return key
