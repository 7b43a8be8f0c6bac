import io

import pytest
from rich.console import Console

from eventcast.bundle.manifest import Effect
from eventcast.data.spec import Spec, Variable
from eventcast_training.sparklines import MOST_EFFECTS, WIDTH, effect_sentences, effects_table, sparkline

LOAD = Variable(name="load", mean=200, spread=10, lowest=0, highest=300)
SPEC = Spec(step="1h", context=24, horizon=6, variables=(LOAD,))


def effect(values, kind="adds", name="outage", target="load", lags=None):
    return Effect(type=name, target=target, kind=kind, lags=lags or range(len(values)), values=values)


def printed(effects, ascii_only=False):
    console = Console(file=io.StringIO(), width=80)
    console.print(effects_table(effects, SPEC, ascii_only))
    return console.file.getvalue()


@pytest.mark.parametrize(
    ("learned", "line"),
    [
        (effect([0, 1, 7, 4, 0]), "▁▂█▅▁"),
        (effect([0, -7, -1, 0]), "█▁▇█"),
        (effect([1, 1.7, 1.1], "multiplies"), "▁█▂"),
        (effect([5, 7]), "▆█"),
        (effect([0, 0]), "▁▁"),
        (effect([0, 0, 0, 7], lags=[0, 1, 2, 9]), "▁▂▅█"),
    ],
)
def test_heights_follow_the_values(learned, line):
    assert sparkline(learned) == line


def test_a_brief_peak_among_many_lags_is_not_lost():
    assert sparkline(effect([0] * 98 + [1, 0])) == "▁" * (WIDTH - 1) + "█"


def test_each_kind_gives_its_peak_and_lag_and_names_stay_text():
    effects = [
        effect([0, -30, 2]),
        effect([1, 1, 1.25], "multiplies", "[red]\x1b"),
        effect([0.5, 0], "rate", target="fix"),
    ]
    rows = [line.split() for line in printed(effects, ascii_only=True).splitlines()[2:5]]
    assert rows == [
        ["outage", "load", "#_#", "0", "to", "2", "-30", "1"],
        ["outage", "fix", "#_", "0", "to", "1", "+0.5/step", "0"],
        ["[red]\\x1b", "load", "__#", "0", "to", "2", "+25.0%", "2"],
    ]


def test_of_many_effects_each_type_keeps_its_strongest():
    loud = [effect([9], "rate", "loud", f"type{number}") for number in range(MOST_EFFECTS)]
    text = printed([*loud, effect([0.01], name="quiet"), effect([0], name="idle")])
    assert (text.count("loud"), text.count("quiet")) == (MOST_EFFECTS - 1, 1)
    assert "idle" not in text
    assert "2 more" in text


def test_no_effect_at_all_is_said_in_words():
    assert printed([effect([0, 0]), effect([1, 1], "multiplies")]) == "No effect of an event was learned.\n"


def test_effects_are_said_in_words_and_a_state_by_its_size_while_it_is_on():
    rain = effect([0.9, 0.4, 0.4, 0.4, 1.1, 1], "multiplies", "rain").changed(duration=4, ended_by="dry")
    effects = [effect([0, -10, -30, 2]), rain, effect([0.5, 0.25], "rate", "alarm", "fix"), effect([0.1], name="idle")]
    assert effect_sentences(effects, SPEC) == [
        "Each outage lowers load by 30 at its peak, 2 hours later.",
        "From rain until dry, load is 60% lower.",
        "Each alarm brings about 0.75 more fix events.",
    ]
    assert "-60.0%  while on" in printed([rain])
    assert effect_sentences(effects[-1:], SPEC) == ["No event was found to have a notable effect."]
