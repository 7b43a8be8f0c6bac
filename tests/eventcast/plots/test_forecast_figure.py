from dataclasses import replace

import numpy as np
import pytest
from matplotlib.dates import date2num

from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.distributions.distribution import Distribution
from eventcast.engine.bodies import forecast_body
from eventcast.errors import InputError
from eventcast.plots.forecast import forecast_figure
from eventcast.plots.scene import bands_of
from eventcast.plots.style import save
from tests.support.backtest import PLAIN, START, column, history, hour, normal, scripted, steady


def drawn(engine, past, origin=None, clock=PLAIN, **fields):
    reply = engine.ask("/forecast", forecast_body(engine.card, clock, past, origin) | fields)
    return forecast_figure(engine.spec, clock, past, reply)


def place(hours):
    return date2num(np.datetime64(hour(hours), "us"))


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_series_and_events_share_one_time_axis(tmp_path):
    def script(query):
        return normal(query, 7, events=steady(query, [0.5], [2.5], [0], [0.62]))

    engine = scripted(script, types=("a",), planned=("p",))
    figure = drawn(engine, history(np.arange(50), [(37.25, "a"), (41, "p")], types=("a", "p")), hour(40))
    fan, _, intensity = figure.axes
    assert titles(figure) == ["y", "planned events", "a"]
    assert fan.get_xlim() == intensity.get_xlim() == (place(32), place(44))
    assert [line.get_ydata().tolist() for line in fan.lines[:3]] == [
        [40, 7, 7, 7, 7],
        list(range(32, 41)),
        [41, 42, 43, 44],
    ]
    assert [(text.get_text(), text.xy[0]) for text in intensity.texts] == [("62%", place(42.5))]
    assert place(37.25) in [path.vertices[0, 0] for marks in intensity.collections for path in marks.get_paths()]
    save(figure, tmp_path / "f.png")
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("levels", "name", "value"), [([0.1, 0.5, 0.9], "median", 2), ([0.1, 0.9], "mean", 5)])
def test_the_line_is_the_median_whenever_the_reply_has_it(levels, name, value):
    def skewed(query):
        series = normal(query, 2)
        series.series.mean = lambda: np.full((1, query.horizon), 5.0)
        return series

    figure = drawn(scripted(skewed), history([1, 1]), quantiles=levels)
    assert figure.axes[0].lines[0].get_ydata()[1:].tolist() == [value] * 4
    assert name in key(figure)


def test_plans_are_marked_on_the_series_to_the_end_of_the_last_period():
    events = [(39, "p"), (41, "p"), (42, "q"), (44.5, "p"), (45, "p")]
    past = history(np.arange(50), events, types=("p", "q"))
    past = replace(past, events=replace(past.events, ends=past.events.times + np.array([0, 0, HOUR, 0, 0])))
    figure = drawn(scripted(normal, planned=("p", "q"), reading={}), past, hour(40))
    fan, rows = figure.axes
    lines, spans = fan.collections[-2:]
    assert [segment[0, 0] for segment in lines.get_segments()] == [place(41), place(42), place(44.5)]
    assert spans.get_paths()[0].get_extents().intervalx == pytest.approx([place(42), place(43)], abs=1e-6)
    assert [line.get_xdata().tolist() for line in rows.lines[:2]] == [[place(41), place(44.5)], [place(42)]]
    assert fan.get_xlim()[1] == place(44.5)
    assert "planned" in key(figure)


def test_no_planned_type_is_dropped_for_lack_of_room():
    types = tuple("abcdefghi")
    past = history(np.arange(50), [(41, kind) for kind in types], types=types)
    rows = drawn(scripted(normal, planned=types), past, hour(40)).axes[1]
    assert [text.get_text() for text in rows.get_yticklabels()] == [*"abcde", "4 others"]
    assert sum(len(line.get_xdata()) for line in rows.lines[:6]) == 9


def test_a_meter_is_drawn_as_readings_and_an_origin_between_steps_where_it_is():
    meter = column("y", cumulative=True)
    engine = scripted(lambda query: normal(query, 2, 0), variables=(meter,), reading={})
    (fan,) = drawn(engine, history(2 * np.arange(50)), hour(40.75)).axes
    median, measured, happened, origin = fan.lines
    assert (median.get_xdata()[0], origin.get_xdata()[0]) == (place(40), place(40.75))
    assert median.get_ydata().tolist() == [measured.get_ydata()[-1], *happened.get_ydata()] == [80, 82, 84, 86, 88]


def test_a_dense_log_is_drawn_as_a_rate_from_any_origin():
    engine = scripted(lambda q: Distribution(events=steady(q, [30], [1, 2], [0, 0])), variables=(), types=("a",))
    (intensity,) = drawn(engine, history(events=[(at / 40, "a") for at in range(2000)], types=("a",)), hour(30.4)).axes
    assert [set(line.get_ydata()) for line in intensity.lines[:3]] == [{30}, {40}, {40}]


def test_a_negligible_intensity_looks_negligible():
    engine = scripted(lambda query: Distribution(events=steady(query, [1e-4])), variables=(), types=("a",))
    (intensity,) = drawn(engine, history(events=[(1, "a")], types=("a",))).axes
    assert intensity.get_ylim()[1] > 1 / 4


def test_many_variables_and_types_are_cut_down_and_it_says_so():
    names, types = tuple(f"v{index}" for index in range(12)), tuple("abcdefghij")
    engine = scripted(lambda q: normal(q, events=steady(q, np.arange(10))), variables=names, types=types)
    figure = drawn(engine, history(np.ones((30, 12)), names=names, types=types))
    assert titles(figure) == [*names[:8], *"jihgf", "5 other types"]
    assert len({axes.lines[0].get_color() for axes in figure.axes[8:]}) == 6
    assert "8 of 12 variables" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("step", "clock"), [("1s", Clock(numbered=True)), ("1mo", PLAIN), ("1h", Clock("Europe/Paris")), ("5ms", PLAIN)]
)
def test_every_clock_is_drawn_even_from_one_point(step, clock, tmp_path):
    engine = scripted(normal, step=step, timezone=clock.timezone, numbered=clock.numbered)
    figure = drawn(engine, history([3], step=step, clock=clock, start=START + 90 * DAY), clock=clock, quantiles=[0.5])
    save(figure, tmp_path / "f.svg")
    assert figure.axes[0].lines[1].get_markevery() == [False] * 8 + [True]


def test_levels_pair_up_from_the_outside_whatever_their_order():
    bands = bands_of({"0.9": [9], "0.5": [5], "0.05": [0], "0.1": [1], "0.95": [10]})
    assert [(round(share, 2), low[0], high[0]) for share, low, high in bands] == [(0.9, 0, 10), (0.8, 1, 9)]


def test_a_picture_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        save(drawn(scripted(normal), history([1, 2])), tmp_path / "absent" / "f.png")
