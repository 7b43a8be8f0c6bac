from contextvars import copy_context

import pytest

import eventcast
from eventcast.checkpoint import on_checkpoint
from tests.support.service import BUNDLES


@pytest.mark.parametrize("path", ["auto", BUNDLES / "rnn-ode", BUNDLES / "dualtpp"])
def test_any_forecast_can_be_stopped(path):
    def stop(_):
        raise InterruptedError

    model, context = eventcast.load(path), copy_context()
    context.run(on_checkpoint.set, stop)
    with pytest.raises(InterruptedError):
        context.run(model.forecast, model.example())
