"""A backtest as one HTML page that needs no script and no network."""

import base64
import io
from dataclasses import astuple
from html import escape
from importlib import resources
from string import Template

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eventcast.data.dataset import Dataset
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import Engine
from eventcast.evaluation.alerts import HEADINGS, alert_note, alert_rows
from eventcast.evaluation.plan import MODEL, WITHHELD, Chart
from eventcast.evaluation.run import Backtest
from eventcast.evaluation.wording import (
    WITHHELD_MEANING,
    Row,
    against_table,
    against_title,
    baseline_tables,
    coverage_of,
    findings,
    group_tables,
    withheld_table,
)
from eventcast.plots.effects import effects_figure
from eventcast.plots.forecast import forecast_figure
from eventcast.plots.style import BLUE, COLOURS, INK, label, styled

MOST_CHARTS = 28
EVENT_CHARTS = 4  # they come last, and are kept when others are cut
EXAMPLES = 4
EFFECTS_MEANING = (
    "What the model expects to follow one event, beyond what it would expect with none. It was learned from the "
    "training data, and shows what went together there, not what caused what."
)
_COLOURS = {MODEL: BLUE, WITHHELD: COLOURS[0]}
_BASELINE = "#9aa5b1"


def report_page(engine: Engine, dataset: Dataset, result: Backtest) -> str:
    summary = result.summary
    points = [("warning", f"Warning: {warning['message']}") for warning in summary["warnings"]]
    points += [("bad" if finding.bad else "", finding.text) for finding in findings(summary)]
    tables = [_table(name, rows) for name, rows in baseline_tables(summary).items()]
    if rows := withheld_table(summary):
        tables += ["<h2>What the events contributed</h2>", _note(WITHHELD_MEANING), _table("events withheld", rows)]
    if "alerts" in summary:
        cells = [("", row) for row in alert_rows(summary["alerts"])]
        tables += ["<h2>Alerts</h2>", _note(alert_note(summary)), _html_table(HEADINGS, cells)]
    others = {against_title(summary): against_table(summary)} if "against" in summary else {}
    for title, rows in (others | group_tables(summary)).items():
        tables += [f"<h2>Scores {escape(title)}</h2>", _table("other", rows)]
    return Template(resources.files(__package__).joinpath("report.html").read_text("utf-8")).substitute(
        name=escape(engine.name),
        about=escape(f"{engine.family}, version {engine.version}. {coverage_of(summary)}."),
        findings="\n".join(f'<li class="{kind}">{escape(text)}</li>' for kind, text in points),
        tables="\n".join(tables),
        charts=_charts(result),
        effects=_effects(engine),
        examples=_examples(engine, dataset, result),
    )


def _table(other: str, rows: list[Row]) -> str:
    headings = ("score", "model", other, "difference", "95% interval", "")
    return _html_table(headings, [(row.verdict, astuple(row)) for row in rows])


def _html_table(headings: tuple[str, ...], rows: list[tuple[str, tuple[str, ...]]]) -> str:
    """Each row has a class and its cells."""
    head = "".join(f"<th>{escape(text)}</th>" for text in headings)
    body = "\n".join(
        f'<tr class="{kind}">{"".join(f"<td>{escape(cell)}</td>" for cell in cells)}</tr>' for kind, cells in rows
    )
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>'


def _charts(result: Backtest) -> str:
    charts = result.outcome.charts
    shown = charts if len(charts) <= MOST_CHARTS else charts[: MOST_CHARTS - EVENT_CHARTS] + charts[-EVENT_CHARTS:]
    images = "\n".join(_image(chart_figure(c), f"{label(c.title)}: {c.y_label} against {c.x_label}") for c in shown)
    cut = _note(f"{len(shown)} of {len(charts)} charts are shown.") if len(shown) < len(charts) else ""
    return f'<div class="charts">{images}</div>{cut}'


def _effects(engine: Engine) -> str:
    if not (engine.bundle and engine.manifest.effects):
        return ""
    figure = effects_figure(engine.spec, engine.manifest.effects)
    image = _image(figure, "Each type's learned effect against the time since the event")
    return "\n".join(["<h2>What an event does</h2>", _note(EFFECTS_MEANING), image])


def _examples(engine: Engine, dataset: Dataset, result: Backtest) -> str:
    outcome = result.outcome
    if outcome.horizon is None:
        return ""
    parts = ["<h2>Forecasts and what happened</h2>", _note("Evenly spread over the period, whatever their scores.")]
    middles = {int((index + 0.5) * len(outcome.origins) / EXAMPLES) for index in range(EXAMPLES)}
    for middle in sorted(middles):
        owner, origin = outcome.origins[middle]
        history = dataset.histories[owner]
        body = forecast_body(engine.card, dataset.clock, history, origin) | {"horizon": outcome.horizon}
        reply = engine.ask("/forecast", body)
        figure = forecast_figure(engine.spec, dataset.clock, history, reply)
        parts.append(_image(figure, f"The forecast from {reply['origin']}, with what happened"))
    return "\n".join(parts)


@styled()
def _image(figure: Figure, description: str) -> str:
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    encoded = base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{encoded}">'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


@styled()
def chart_figure(chart: Chart) -> Figure:
    figure = Figure(figsize=(3.1, 2.8))
    axes = figure.subplots()
    for name, (x, y) in chart.lines.items():
        axes.plot(
            x,
            y,
            label=name,
            color=_COLOURS.get(name, _BASELINE),
            linestyle="-" if chart.joined else "none",
            marker="." if len(x) <= 30 or not chart.joined else "",
            markeredgewidth=0,
            alpha=1 if chart.joined else 0.5,
            rasterized=len(x) > 2000,
            zorder=3 if name == MODEL else 2,
        )
    if chart.diagonal:
        top = max(axes.get_xlim()[1], axes.get_ylim()[1], 1)
        axes.plot([0, top], [0, top], color=INK, linewidth=0.7, linestyle=":", zorder=1)
    else:
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(title=label(chart.title, 32), xlabel=chart.x_label, ylabel=chart.y_label)
    axes.legend(fontsize=8, handlelength=1.4, loc="best")
    return figure
