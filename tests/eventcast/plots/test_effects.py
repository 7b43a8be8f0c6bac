import numpy as np

from eventcast.bundle.manifest import Effect
from eventcast.data.spec import EventType, Spec
from eventcast.plots.effects import effects_figure
from tests.support.backtest import column


def spec_of(types, step="1h"):
    kinds = tuple(EventType(name=name, count=1) for name in types)
    return Spec(step=step, context=8, horizon=4, variables=(column("y"),), event_types=kinds)


def effect(kind, values, type="a", target="y"):
    return Effect(type=type, target=target, kind=kind, lags=tuple(range(0, 12 * len(values), 12)), values=values)


def test_each_effect_is_drawn_from_no_effect_against_a_lag_in_plain_units():
    effects = [effect("adds", (0, -3, 0)), effect("multiplies", (1, 1.5, 1)), effect("rate", (0, 1e-6, 0), target="a")]
    adds, multiplies, rate = effects_figure(spec_of("a", "10min"), effects).axes
    assert adds.lines[0].get_xydata().tolist() == [[0, 0], [2, -3], [4, 0]]
    assert adds.get_xlabel() == "hours since the event"
    assert multiplies.lines[0].get_ydata().tolist() == [0, 0.5, 0]
    assert multiplies.yaxis.get_major_formatter()(0.5, 0) == "+50%"
    assert np.ptp(rate.get_ylim()) > 1000 * 1e-6  # a negligible effect looks flat


def test_of_too_many_effects_every_type_keeps_its_strongest():
    types = "abcdef"
    effects = [
        effect("rate", (0, (1 + strength) * (0.001 if kind == "f" else 1)), kind, target)
        for kind in types
        for strength, target in enumerate(types)
    ]
    figure = effects_figure(spec_of(types), effects)
    titles = [axes.get_title("left") for axes in figure.axes]
    assert [title for title in titles if title[0] == "f"] == ["f\n→ f"]
    assert "a\n→ a" not in titles
    assert "24 strongest of 36" in figure.get_suptitle()
