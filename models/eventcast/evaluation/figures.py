"""The small charts of a backtest: calibration, error by horizon and the like."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eventcast.evaluation.plan import MODEL, WITHHELD, Chart
from eventcast.plots.style import BLUE, COLOURS, INK, label, styled

_COLOURS = {MODEL: BLUE, WITHHELD: COLOURS[0]}
_BASELINE = "#9aa5b1"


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
