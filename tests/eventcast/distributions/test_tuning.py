"""A window's own spacing, and dealing drawn sequences to the paths that suit them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.distributions.coupling import matched
from eventcast.distributions.law import Coupling, EventLaw, TypeLaw
from eventcast.distributions.process import EventProcess
from eventcast.distributions.tuning import tuned_spacing

STEPS = 20


def process_for(timing, total, chance, share=1.0):
    law, by_step = EventLaw(types=(TypeLaw(timing=timing),)), np.full((1, 1, STEPS), total / STEPS)
    return EventProcess(
        law, by_step, STEPS, spacing=tuned_spacing(law, by_step, np.array([[chance]]), np.array([share]))
    )


@pytest.mark.parametrize("timing", ["any", "once-a-step"])
@given(total=st.floats(0.1, 1.8), certainty=st.floats(0.2, 0.8))
def test_the_tuned_law_keeps_its_mean_and_has_the_wanted_chance(timing, total, certainty):
    chance = (1 - certainty) * (1 - (1 - total / STEPS) ** STEPS) + certainty * min(total, 1)
    process = process_for(timing, total, chance)
    assert process.mean.sum() == pytest.approx(total)
    assert process.at_least_one()[0] == pytest.approx(chance, abs=0.005)
    assert len(np.unique(process.paths(4000, 0).owners)) / 4000 == pytest.approx(chance, abs=0.025)


def test_with_no_share_the_law_stays_poisson():
    assert process_for("any", 0.9, 0.9, share=0.0).at_least_one()[0] == pytest.approx(1 - np.exp(-0.9))


def test_each_path_gets_back_its_own_sequence_from_a_shuffled_set():
    paths = process_for("once-a-step", 1.5, 0.9).paths(40, 0)
    wanted = paths.counts()[np.random.default_rng(0).permutation(40)].astype(float)
    np.testing.assert_array_equal(matched(paths, [wanted], Coupling()).counts(), wanted)
    in_blocks = matched(paths, [wanted[:25], wanted[25:]], Coupling(block=16)).counts()
    assert sorted(in_blocks.tolist()) == sorted(wanted.tolist())
