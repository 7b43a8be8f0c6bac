"""Format 1 works through many draws in parts, which must not change a reply."""

import pytest

from eventcast import arrays
from eventcast.engine.engine import Engine
from eventcast.forecasters.legacy import noise
from tests.support.service import BUNDLES, numbers_in


@pytest.mark.parametrize("name", ["rnn-ode", "rnn-ode-oscillator", "rnn-ode-servers", "vsmhn-shops"])
def test_small_parts_give_the_same_reply_as_one(name, monkeypatch):
    engine = Engine.open(BUNDLES / name)
    thresholds = {variable.name: [variable.mean] for variable in engine.spec.variables}
    body = engine.example | {
        "samples": 101,
        "resolution": 3,
        "thresholds": thresholds,
        "paths": min(len(thresholds), 2),
    }
    monkeypatch.setattr(noise, "_CACHED_NUMBERS", 0)
    whole = engine.ask("/forecast", body)
    monkeypatch.setattr(arrays, "NUMBERS_AT_ONCE", 300)
    assert numbers_in(engine.ask("/forecast", body)) == pytest.approx(numbers_in(whole), rel=1e-3, abs=1e-5)
