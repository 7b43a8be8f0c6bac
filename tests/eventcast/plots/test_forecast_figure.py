import numpy as np
import pytest
from matplotlib.dates import date2num

from eventcast.answers.bodies import forecast_body
from eventcast.answers.prediction import Prediction
from eventcast.errors import InputError
from eventcast.history.clock import DAY, Clock
from eventcast.plots.forecast import forecast_figure
from eventcast.plots.scene import bands_of
from eventcast.plots.style import save
from tests.support.backtest import PLAIN, START, history, hour, noise, normal, scripted, steady


def drawn(engine, past, origin=None, clock=PLAIN, **fields):
    reply = engine.ask("/forecast", forecast_body(engine.card, clock, past, origin) | fields)
    return forecast_figure(engine.spec, clock, past, reply)


def place(hours):
    return date2num(np.datetime64(hour(hours), "us"))


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def test_series_and_events_share_one_time_axis(tmp_path):
    def script(query):
        return Prediction(normal(query, 7), steady(query, [0.5], [2.5], [0], [0.62]))

    engine = scripted(script, types=("a",), planned=("p",))
    figure = drawn(engine, history(np.arange(50), [(37.25, "a"), (41, "p")], types=("a", "p")), hour(40))
    fan, _, lane = figure.axes
    assert titles(figure) == ["y", "planned events", "a"]
    assert fan.get_xlim() == lane.get_xlim() == (place(32), place(44))
    assert [line.get_ydata().tolist() for line in fan.lines[:3]] == [
        [40, 7, 7, 7, 7],
        list(range(32, 41)),
        [41, 42, 43, 44],
    ]
    assert [(text.get_text(), text.xy[0]) for text in lane.texts] == [("62%", place(42.5))]
    assert place(37.25) in [path.vertices[0, 0] for marks in lane.collections for path in marks.get_paths()]
    save(figure, tmp_path / "f.png")
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_a_dense_log_is_drawn_as_a_rate_from_any_origin():
    engine = scripted(lambda q: Prediction(events=steady(q, [30], [1, 2], [0, 0])), variables=(), types=("a",))
    (lane,) = drawn(engine, history(events=[(at / 40, "a") for at in range(2000)], types=("a",)), hour(30.4)).axes
    assert [set(line.get_ydata()) for line in lane.lines[:3]] == [{30}, {40}, {40}]


def test_a_negligible_intensity_looks_negligible():
    engine = scripted(lambda query: Prediction(events=steady(query, [1e-4])), variables=(), types=("a",))
    (lane,) = drawn(engine, history(events=[(1, "a")], types=("a",))).axes
    assert lane.get_ylim()[1] > 1 / 4


def test_many_variables_and_types_are_cut_down_and_it_says_so():
    names, types = tuple(f"v{index}" for index in range(12)), tuple("abcdefghij")
    engine = scripted(lambda q: Prediction(normal(q), steady(q, np.arange(10))), variables=names, types=types)
    figure = drawn(engine, history(np.ones((30, 12)), names=names, types=types))
    assert titles(figure) == [*names[:8], *"jihgf", "5 other types"]
    assert "8 of 12 variables" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("step", "clock"), [("1s", Clock(numbered=True)), ("1mo", PLAIN), ("1h", Clock("Europe/Paris")), ("5ms", PLAIN)]
)
def test_every_clock_is_drawn_even_from_one_point(step, clock, tmp_path):
    engine = scripted(noise, step=step, timezone=clock.timezone, numbered=clock.numbered)
    figure = drawn(engine, history([3], step=step, clock=clock, start=START + 90 * DAY), clock=clock, quantiles=[0.5])
    save(figure, tmp_path / "f.svg")
    assert figure.axes[0].lines[1].get_markevery() == [False] * 8 + [True]


def test_levels_pair_up_from_the_outside_whatever_their_order():
    bands = bands_of({"0.9": [9], "0.5": [5], "0.05": [0], "0.1": [1], "0.95": [10]})
    assert [(round(share, 2), low[0], high[0]) for share, low, high in bands] == [(0.9, 0, 10), (0.8, 1, 9)]


def test_a_picture_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        save(drawn(scripted(noise), history([1, 2])), tmp_path / "absent" / "f.png")
